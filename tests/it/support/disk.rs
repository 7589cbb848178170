//! A small disk that only this thread and its children can see.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{skip, succeed};

const MEBIBYTES: usize = 16;

pub struct SmallDisk(PathBuf);

impl SmallDisk {
    /// `None` where there are no mount namespaces, which skips the test.
    #[expect(unsafe_code)]
    pub fn mount(folder: &Path) -> Option<SmallDisk> {
        // SAFETY: no memory is passed, and only the calling thread is affected.
        if unsafe { libc::unshare(libc::CLONE_NEWNS) } != 0 {
            assert!(std::env::var_os("CI").is_none(), "CI needs mount namespaces");
            skip("no mount namespace, so no full disk; run as root");
            return None;
        }
        succeed(Command::new("mount").args(["--make-rprivate", "/"]));
        fs::create_dir(folder).unwrap();
        let size = format!("size={MEBIBYTES}m");
        succeed(Command::new("mount").args(["-t", "tmpfs", "-o", &size, "small"]).arg(folder));
        Some(SmallDisk(folder.into()))
    }

    pub fn fill(&self) {
        assert!(fs::write(self.0.join("ballast"), vec![0; MEBIBYTES << 20]).is_err());
    }

    pub fn make_room(&self) {
        fs::remove_file(self.0.join("ballast")).unwrap();
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(&self.0).status();
    }
}
