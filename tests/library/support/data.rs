//! Real problems with known solutions, from the folder that `SINKHORN_TEST_DATA` names.

use std::fs;
use std::path::{Path, PathBuf};

use npyz::NpyFile;
use serde_json::{Map, Value};
use sinkhorn_wgpu::{Cost, Matrix};

use super::case::{COSTS, Case, Ground};

pub struct Known {
    pub name: String,
    pub case: Case,
    folder: PathBuf,
    figures: Value,
}

impl Known {
    /// Ordinary problems, with their potentials.
    pub fn all() -> Vec<Self> {
        Self::set("problems")
    }

    /// Problems that sweeps alone do not finish, or that tempt a solver to claim too much.
    pub fn hard() -> Vec<Self> {
        Self::set("hard")
    }

    fn set(name: &str) -> Vec<Self> {
        let (folder, all) = index(name);
        let load = |(name, figures)| Self::load(folder.join(&name), name, figures);
        all.into_iter().map(load).collect()
    }

    fn load(folder: PathBuf, name: String, figures: Value) -> Self {
        let names = ["sqeuclidean", "euclidean", "cityblock", "cosine"];
        let cost = names.iter().position(|name| figures["cost"] == *name);
        let weights = ["a", "b"].map(|file| array(&folder, file));
        let matrix = |file, side: usize| {
            let (values, rows) = (array(&folder, file), weights[side].len());
            Matrix::from_slice(rows, values.len() / rows, &values).unwrap()
        };
        let ground = if folder.join("costs.npy").exists() {
            Ground::Stored(matrix("costs", 0))
        } else {
            let cost = cost.map_or(Cost::SquaredEuclidean, |cost| COSTS[cost]);
            Ground::Points([matrix("x", 0), matrix("y", 1)], cost)
        };
        let epsilon = figures["epsilon"].as_f64().unwrap();
        Self { case: Case::new(ground, weights, epsilon), name, folder, figures }
    }

    /// By its path, such as `/unbalanced/mass`.
    pub fn figure(&self, path: &str) -> f64 {
        self.figures.pointer(path).and_then(Value::as_f64).unwrap()
    }

    pub fn potentials(&self) -> [Vec<f64>; 2] {
        ["f", "g"].map(|file| array(&self.folder, file))
    }
}

/// A folder of the data, and what its expected.json says.
fn index(name: &str) -> (PathBuf, Map<String, Value>) {
    let data = std::env::var_os("SINKHORN_TEST_DATA").expect("SINKHORN_TEST_DATA is not set");
    let folder = Path::new(&data).join(name);
    let bytes = fs::read(folder.join("expected.json")).unwrap();
    let all: Map<String, Value> = serde_json::from_slice(&bytes).unwrap();
    assert!(!all.is_empty());
    (folder, all)
}

/// Pairs of images, each with its name and its exact cost in squared pixels if that is known.
pub fn dotmark() -> Vec<(String, [Vec<f64>; 2], Option<f64>)> {
    let (folder, all) = index("dotmark");
    let pair = |(name, figures): (String, Value)| {
        let bytes = fs::read(folder.join(&name).with_extension("npy")).unwrap();
        let mut first: Vec<f64> = NpyFile::new(&bytes[..])
            .unwrap()
            .data::<u32>()
            .unwrap()
            .map(|level| level.unwrap().into())
            .collect();
        let second = first.split_off(first.len() / 2);
        (name, [first, second], figures["exact_cost"].as_f64())
    };
    all.into_iter().map(pair).collect()
}

fn array(folder: &Path, name: &str) -> Vec<f64> {
    let bytes = fs::read(folder.join(name).with_extension("npy")).unwrap();
    let file = NpyFile::new(&bytes[..]).unwrap();
    assert_eq!(file.order(), npyz::Order::C);
    match file.try_data::<f32>() {
        Ok(values) => values.map(|value| value.unwrap().into()).collect(),
        Err(file) => file.into_vec().unwrap(),
    }
}
