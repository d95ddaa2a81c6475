//! Several devices and checkpoints, in one process.

use crate::support::{Folder, assert_near, figure, skips_gpu};

#[test]
fn devices_share_a_problem() {
    let folder = Folder::with_clouds();
    folder.assert_refused("solve x.npy y.npy --devices 0 --backend cpu", "does not go with");
    folder.assert_refused("solve x.npy y.npy --devices 0,x", "expected all, or numbers");
    let cost = |more: &str| {
        let object = folder.solve(&format!("x.npy y.npy --tolerance 1e-4 {more}"));
        (figure(&object, "transport_cost"), object["device"].to_string())
    };
    let (expected, _) = cost("");
    assert_near(cost("--devices all").0, expected, 1e-4);
    if !skips_gpu() {
        let (found, devices) = cost("--devices 0,0 --backend gpu");
        assert_near(found, expected, 1e-4);
        assert_eq!(devices.matches('%').count(), 2, "{devices}");
        folder.assert_refused("solve x.npy y.npy --devices 0,99", "there is no device 99");
    }
}

#[test]
fn the_same_command_goes_on_from_its_checkpoint() {
    let folder = Folder::with_clouds();
    let slow = "x.npy y.npy --omega 0.2 --warmup none --tolerance 1e-8";
    let whole = folder.solve(slow);
    folder.run(&format!("solve {slow} --checkpoint runs/a --max-iterations 30"), 3);
    // From scratch, 30 iterations leave the error that the first run had.
    let error = |more: &str| {
        let run = folder.run(&format!("solve --json {slow} --max-iterations 30 {more}"), 3);
        figure(&run.object(), "marginal_error")
    };
    assert!(error("--checkpoint runs/a") < error(""));
    let resumed = folder.solve(&format!("{slow} --checkpoint runs/a"));
    assert_near(figure(&resumed, "transport_cost"), figure(&whole, "transport_cost"), 1e-9);

    folder.assert_refused("solve y.npy x.npy --checkpoint runs/a", "belongs to another problem");
    folder.assert_refused("solve x.npy y.npy --checkpoint-interval 5", "--checkpoint <DIR>");
    folder.assert_refused("solve x.npy y.npy --checkpoint b --checkpoint-interval -1", "seconds");
    assert!(
        folder.run("solve x.npy y.npy --checkpoint x.npy", 1).stderr.contains("cannot be kept")
    );
}

#[cfg(not(feature = "mpi"))]
#[test]
fn a_build_without_mpi_says_how_to_get_it() {
    Folder::new().assert_refused("solve x.csv y.csv --distributed", "--features mpi");
}
