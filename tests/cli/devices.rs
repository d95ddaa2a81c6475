//! `devices`, and a machine without any.

use crate::support::{Folder, Run, skips_gpu};

#[test]
fn the_device_that_solves_is_listed() {
    if skips_gpu() {
        return;
    }
    let folder = Folder::new();
    let adapters = folder.run("devices --json", 0).objects();
    assert!(
        !adapters.is_empty(),
        "no adapter: install Mesa's Vulkan drivers, or set SINKHORN_SKIP_GPU_TESTS=1"
    );
    let solved = folder.solve("x.csv y.csv --backend gpu");
    let used = |name: &&str| solved["device"].as_str().unwrap().contains(name);
    let name = adapters.iter().filter_map(|adapter| adapter["name"].as_str()).find(used).unwrap();
    assert!(folder.run("devices", 0).stdout.contains(name));
}

#[test]
fn without_an_adapter_only_the_gpu_backend_fails() {
    let folder = Folder::new();
    let run = |arguments, status| {
        let mut command = folder.command(arguments);
        command.env("WGPU_BACKEND", if cfg!(target_vendor = "apple") { "dx12" } else { "metal" });
        Run::of(command, status)
    };
    assert!(run("devices", 0).stderr.contains("no GPU adapter"));
    assert!(run("solve x.csv y.csv --backend gpu", 1).stderr.contains("no usable GPU"));
    assert_eq!(run("solve x.csv y.csv --json", 0).object()["backend"], "cpu");
}

#[test]
fn a_machine_without_a_desktop_prints_no_error() {
    let mut command = Folder::new().command("devices");
    command.current_dir(std::env::temp_dir()).env_remove("XDG_RUNTIME_DIR");
    assert!(!Run::of(command, 0).stderr.contains("XDG_RUNTIME_DIR"));
}

#[test]
fn the_benchmark_checks_every_geometry_on_every_backend() {
    let folder = Folder::new();
    let rows = folder.run("bench --seconds 0 --json", 0).objects();
    for backend in ["cpu"].into_iter().chain((!skips_gpu()).then_some("gpu")) {
        let own: Vec<_> = rows.iter().filter(|row| row["backend"] == backend).collect();
        assert_eq!(own.len(), 7, "{backend}");
        for row in own {
            assert!(
                row["deviation"].as_f64().unwrap() < 1e-2 && row["seconds"].as_f64().unwrap() > 0.0,
                "{row}"
            );
            assert_eq!(row["dispatches"].is_u64(), backend == "gpu", "{row}");
        }
    }
}
