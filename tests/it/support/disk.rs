//! Disks in trouble: one that is small, and one that hangs.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{skip, succeed};

const MEBIBYTES: usize = 16;

/// Only this thread and its children can see it.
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

/// Each sync first takes a shared lock on the file that `SYNC_GATE` names.
const GATED_SYNC: &str = r#"
#include <fcntl.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/syscall.h>
#include <unistd.h>

static int gated(long call, int descriptor) {
    int gate = open(getenv("SYNC_GATE"), O_RDONLY | O_CLOEXEC);
    flock(gate, LOCK_SH);
    close(gate);
    return syscall(call, descriptor);
}
int fsync(int descriptor) { return gated(SYS_fsync, descriptor); }
int fdatasync(int descriptor) { return gated(SYS_fdatasync, descriptor); }
"#;

/// Makes the syncs of an appliance hang, from its next start in this folder on.
pub struct HangingDisk(fs::File);

impl HangingDisk {
    pub fn build(folder: &Path) -> HangingDisk {
        fs::write(folder.join("gate.c"), GATED_SYNC).unwrap();
        let arguments = ["-shared", "-fPIC", "-o", "gate.so", "gate.c"];
        succeed(Command::new("cc").args(arguments).current_dir(folder));
        HangingDisk(fs::File::open(folder.join("gate.c")).unwrap())
    }

    pub(super) fn preload_if_built(folder: &Path, appliance: &mut Command) {
        if folder.join("gate.so").exists() {
            appliance.env("LD_PRELOAD", folder.join("gate.so"));
            appliance.env("SYNC_GATE", folder.join("gate.c"));
        }
    }

    pub fn hang(&self) {
        self.0.lock().unwrap();
    }

    pub fn answer(&self) {
        self.0.unlock().unwrap();
    }
}
