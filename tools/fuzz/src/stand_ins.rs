//! The little that the parsers need of the rest of the program and of the library.

pub mod memory {
    /// Well under the fuzzer's own cap, so that it reports only memory which was taken unasked.
    pub fn require(bytes: u64) -> Result<(), String> {
        if bytes > 64 << 20 { Err("needs too much memory".into()) } else { Ok(()) }
    }
}

pub mod output {
    pub type Written = Result<(), Box<dyn std::error::Error>>;
}

/// Every checksum is 0, since a fuzzer cannot forge a real one.
pub mod geometry {
    pub fn digest(_: impl Iterator<Item = f64>) -> u64 {
        0
    }

    pub fn halves(_: u64) -> [f64; 2] {
        [0.0; 2]
    }
}

pub mod control {
    #[derive(Clone, Debug, PartialEq)]
    pub struct ResumePoint {
        pub iterations: u32,
        pub newton_steps: u32,
        pub omega: f64,
        pub settled_estimate: Option<f64>,
        pub stage_goal: f64,
        pub repeats: u32,
        pub history: Vec<Sample>,
    }

    #[derive(Clone, Copy, Debug, PartialEq)]
    pub struct Sample {
        pub iteration: u32,
        pub marginal_error: f64,
        pub epsilon: f64,
        pub omega: f64,
        pub theta_squared: Option<f64>,
    }
}
