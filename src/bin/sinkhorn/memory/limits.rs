//! How much more memory this process may take, as Linux tells it. Other systems have none of these files.

use std::path::{Path, PathBuf};

#[derive(Debug, PartialEq)]
pub struct Limit {
    /// For messages.
    pub name: &'static str,
    /// In bytes.
    pub left: u64,
}

/// Gives the text of a file.
type Files<'a> = &'a dyn Fn(&Path) -> Option<String>;

pub fn tightest(files: Files) -> Option<Limit> {
    let text = |path: &str| files(Path::new(path)).unwrap_or_default();
    let machine = text("/proc/meminfo");
    let swap = figure(&machine, "SwapFree:").unwrap_or(0);
    let free = figure(&machine, "MemAvailable:").map(|free| free + swap);

    let ulimits = text("/proc/self/limits");
    let status = text("/proc/self/status");
    let under_ulimit = |limit: &str, used: &str| {
        Some(figure(&ulimits, limit)?.saturating_sub(figure(&status, used)?))
    };

    let memberships = text("/proc/self/cgroup");
    let groups = memberships.lines().filter_map(Cgroup::of_membership);
    let in_groups = groups.filter_map(|group| group.left(files, swap)).min();
    [
        ("the machine", free),
        ("`ulimit -v`", under_ulimit("Max address space", "VmSize:")),
        ("`ulimit -d`", under_ulimit("Max data size", "VmData:")),
        ("the cgroup of this container or job", in_groups),
    ]
    .into_iter()
    .filter_map(|(name, left)| Some(Limit { name, left: left? }))
    .min_by_key(|limit| limit.left)
}

/// The bytes after `key`, on a line that starts with it. `None` for `max` or `unlimited`.
fn figure(text: &str, key: &str) -> Option<u64> {
    let mut words = text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace();
    let number: u64 = words.next()?.parse().ok()?;
    Some(if words.next() == Some("kB") { number.saturating_mul(1024) } else { number })
}

/// A control group that may limit memory.
struct Cgroup {
    folder: PathBuf,
    is_version_2: bool,
}

impl Cgroup {
    /// From a line of `/proc/self/cgroup`.
    fn of_membership(line: &str) -> Option<Self> {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let is_version_2 = controllers.is_empty();
        let root = if is_version_2 { "/sys/fs/cgroup" } else { "/sys/fs/cgroup/memory" };
        (is_version_2 || controllers.split(',').any(|name| name == "memory"))
            .then(|| Self { folder: format!("{root}{path}").into(), is_version_2 })
    }

    /// The least that it or any group around it leaves. `swap` is what the machine has free.
    fn left(&self, files: Files, swap: u64) -> Option<u64> {
        let in_folder = |folder: &Path| {
            let figure = |name: &str, key: &str| figure(&files(&folder.join(name))?, key);
            let left = |limit, used| Some(figure(limit, "")?.saturating_sub(figure(used, "")?));
            let (memory, swappable, prefix) = if self.is_version_2 {
                let memory = left("memory.max", "memory.current")?;
                (memory, left("memory.swap.max", "memory.swap.current"), "")
            } else {
                let memory = left("memory.limit_in_bytes", "memory.usage_in_bytes")?;
                let both = left("memory.memsw.limit_in_bytes", "memory.memsw.usage_in_bytes");
                (memory, both.map(|both| both.saturating_sub(memory)), "total_")
            };
            // Cached files count as used, but give way.
            let cached = ["active_file ", "inactive_file "]
                .map(|key| figure("memory.stat", &format!("{prefix}{key}")).unwrap_or(0));
            Some(memory.saturating_add(cached[0] + cached[1] + swappable.unwrap_or(swap).min(swap)))
        };
        self.folder.ancestors().filter_map(in_folder).min()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MACHINE: (&str, &str) =
        ("/proc/meminfo", "MemFree: 1 kB\nMemAvailable:   90 kB\nSwapFree:  10 kB\n");

    fn left(files: &[(&str, &str)]) -> Option<u64> {
        let text = |path: &Path| {
            files.iter().find(|(own, _)| path == Path::new(own)).map(|(_, text)| text.to_string())
        };
        tightest(&text).map(|limit| limit.left)
    }

    #[test]
    fn the_machine_and_ulimit_set_limits() {
        assert_eq!(left(&[]), None);
        assert_eq!(left(&[MACHINE]), Some(102_400));
        let limits =
            "Max data size  unlimited  unlimited  bytes\nMax address space  5000  9000  bytes\n";
        let status = "VmSize:\t 2 kB\nVmData:\t 1 kB\n";
        let files = [MACHINE, ("/proc/self/limits", limits), ("/proc/self/status", status)];
        assert_eq!(left(&files), Some(5000 - 2048));
    }

    #[test]
    fn a_job_is_limited_by_the_group_around_its_own() {
        let files = [
            MACHINE,
            ("/proc/self/cgroup", "0::/job/step\n"),
            ("/sys/fs/cgroup/job/step/memory.max", "max\n"),
            ("/sys/fs/cgroup/job/step/memory.current", "100\n"),
            ("/sys/fs/cgroup/job/memory.max", "1000\n"),
            ("/sys/fs/cgroup/job/memory.current", "900\n"),
            ("/sys/fs/cgroup/job/memory.swap.max", "5\n"),
            ("/sys/fs/cgroup/job/memory.swap.current", "0\n"),
            ("/sys/fs/cgroup/job/memory.stat", "anon 600\ninactive_file 200\nactive_file 40\n"),
        ];
        assert_eq!(left(&files), Some(100 + 5 + 240));
    }

    #[test]
    fn an_older_container_sees_its_group_at_the_root() {
        let files = [
            ("/proc/self/cgroup", "5:cpu:/other\n4:memory:/docker/abc\n0::/\n"),
            ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "1000\n"),
            ("/sys/fs/cgroup/memory/memory.usage_in_bytes", "700\n"),
            ("/sys/fs/cgroup/memory/memory.stat", "inactive_file 1\ntotal_inactive_file 50\n"),
        ];
        assert_eq!(left(&files), Some(350));
    }
}
