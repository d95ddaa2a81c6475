//! The file that an output is written to before it takes its name.

use std::fs::{self, File};
use std::io::{self, Seek};
use std::path::Path;

use tempfile::NamedTempFile;

use super::leftovers::Leftover;

/// It lies in its destination's folder, since a rename is atomic only within one file system.
pub enum Temporary {
    /// Not even a program that is killed leaves this behind. Most file systems of Linux have them.
    Unnamed(File),
    Named(NamedTempFile, Leftover),
}

impl Temporary {
    pub fn beside(destination: &Path) -> io::Result<Self> {
        let unnamed = unnamed::create(folder_of(destination));
        unnamed.map(Self::Unnamed).or_else(|_| Self::named_beside(destination))
    }

    fn named_beside(destination: &Path) -> io::Result<Self> {
        // Opened here, so that it gets the user's usual permissions and not tempfile's private ones.
        let file = hidden_beside(destination, |path| File::create_new(path))?;
        let leftover = Leftover::new(file.path());
        Ok(Self::Named(file, leftover))
    }

    pub fn file(&self) -> &File {
        match self {
            Self::Unnamed(file) => file,
            Self::Named(file, _) => file.as_file(),
        }
    }

    /// A file that is replaced hands on its permissions.
    pub fn adopt_permissions(&self, destination: &Path) {
        if let Ok(old) = fs::metadata(destination) {
            // Some file systems have no permissions to set, which is no reason to lose the result.
            let _ = self.file().set_permissions(old.permissions());
        }
    }

    /// Puts it in the place of whatever is at `destination`.
    pub fn persist(self, destination: &Path) -> io::Result<()> {
        self.file().sync_all()?;
        match self {
            Self::Named(file, _leftover) => Ok(file.persist(destination).map(drop)?),
            // A link cannot replace a file, and a rename can.
            Self::Unnamed(mut file) => {
                if let Ok(link) = hidden_beside(destination, |path| unnamed::link(&file, path)) {
                    let _leftover = Leftover::new(link.path());
                    return Ok(link.persist(destination)?);
                }
                let copy = Self::named_beside(destination)?;
                copy.adopt_permissions(destination);
                file.rewind()?;
                io::copy(&mut file, &mut copy.file())?;
                copy.persist(destination)
            }
        }
    }
}

fn folder_of(file: &Path) -> &Path {
    file.parent().unwrap_or(Path::new("."))
}

fn hidden_beside<T>(
    destination: &Path,
    make: impl FnMut(&Path) -> io::Result<T>,
) -> io::Result<NamedTempFile<T>> {
    tempfile::Builder::new().prefix(".sinkhorn-").make_in(folder_of(destination), make)
}

#[cfg(target_os = "linux")]
mod unnamed {
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::OpenOptionsExt;

    use nix::fcntl::{AT_FDCWD, AtFlags, OFlag};

    use super::{File, Path, io};

    pub fn create(folder: &Path) -> io::Result<File> {
        File::options().read(true).write(true).custom_flags(OFlag::O_TMPFILE.bits()).open(folder)
    }

    /// The way that open(2) gives. It fails where `/proc` is not mounted.
    pub fn link(file: &File, path: &Path) -> io::Result<()> {
        let source = format!("/proc/self/fd/{}", file.as_raw_fd());
        Ok(nix::unistd::linkat(AT_FDCWD, &*source, AT_FDCWD, path, AtFlags::AT_SYMLINK_FOLLOW)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod unnamed {
    use super::{File, Path, io};

    pub fn create(_: &Path) -> io::Result<File> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn link(_: &File, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn every_kind_replaces_its_destination_and_leaves_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("result");
        // A file that has lost its name cannot be linked, so it is copied.
        let lost = NamedTempFile::new_in(folder.path()).unwrap().into_file();
        for (temporary, text) in [
            (Temporary::beside(&path).unwrap(), "usual"),
            (Temporary::named_beside(&path).unwrap(), "named"),
            (Temporary::Unnamed(lost), "copied"),
        ] {
            temporary.file().write_all(text.as_bytes()).unwrap();
            temporary.persist(&path).unwrap();
            assert_eq!(fs::read_to_string(&path).unwrap(), text);
        }
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
