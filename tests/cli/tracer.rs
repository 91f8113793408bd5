//! `kill -9` at a chosen step of an unchanged binary.
//!
//! Only a system call changes what outlives a process, so killing it before each one that writes, flushes or sends tries
//! every kind of moment. Of a long row of page writes, only some are tried.
#![expect(unsafe_code)]

use std::io::{Read, Seek};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

/// Odd, since a page takes two writes in SQLite's log.
const PAGE_WRITES_PER_STEP: usize = 7;

/// A system call's number and first argument.
type Call = (libc::c_long, u64);

/// A process that has not begun to run. It must stay on the thread that made it.
pub struct Traced {
    pid: libc::pid_t,
    stdout: std::fs::File,
}

/// Kills the process when dropped.
pub struct Killer(OwnedFd);

pub struct Ended {
    /// If not, it ended before that step.
    pub was_killed_at_step: bool,
    pub stdout: String,
}

impl Traced {
    pub fn spawn(mut command: Command) -> Self {
        let stdout = tempfile::tempfile().unwrap();
        command.stdin(Stdio::null()).stdout(stdout.try_clone().unwrap()).stderr(Stdio::null());
        // SAFETY: the closure makes one system call, which takes no pointer.
        unsafe {
            command.pre_exec(|| match libc::ptrace(libc::PTRACE_TRACEME, 0, 0_usize, 0_usize) {
                0 => Ok(()),
                _ => Err(std::io::Error::last_os_error()),
            });
        }
        Self { pid: command.spawn().expect("these tests need ptrace").id().cast_signed(), stdout }
    }

    pub fn id(&self) -> u32 {
        self.pid.cast_unsigned()
    }

    pub fn killer(&self) -> Killer {
        // SAFETY: the call takes no pointer, and returns a new descriptor.
        unsafe { Killer(OwnedFd::from_raw_fd(libc::syscall(libc::SYS_pidfd_open, self.pid, 0) as i32)) }
    }

    /// Runs it until it ends, or until just before this step, counted from 0.
    pub fn kill_at(self, step: usize) -> Ended {
        let (mut steps, mut page_writes) = (0, 0);
        self.kill_before(|call| {
            steps += usize::from(is_step(call, &mut page_writes));
            steps > step
        })
    }

    /// Kills it before the first write, flush or send at which `is_time` holds. How many steps come before a moment
    /// depends on the network's timing, so only this is sure to reach one.
    pub fn kill_when(self, mut is_time: impl FnMut() -> bool) -> Ended {
        self.kill_before(|call| is_step(call, &mut 0) && is_time())
    }

    fn kill_before(mut self, mut is_last: impl FnMut(Call) -> bool) -> Ended {
        let (mut is_killed, mut has_started) = (false, false);
        loop {
            let mut status = 0;
            // SAFETY: `status` is ours to write. The flags take in every thread of this thread's one child.
            let thread = unsafe { libc::waitpid(-1, &mut status, libc::__WALL | libc::__WNOTHREAD) };
            assert!(thread > 0, "{}", std::io::Error::last_os_error());
            if !libc::WIFSTOPPED(status) {
                if thread != self.pid {
                    continue;
                }
                assert!(status == 0 || status == libc::SIGKILL, "it failed by itself: {status:#x}");
                break;
            }
            if !std::mem::replace(&mut has_started, true) {
                let options = libc::PTRACE_O_TRACESYSGOOD | libc::PTRACE_O_TRACECLONE | libc::PTRACE_O_EXITKILL;
                // SAFETY: this request takes no pointer.
                unsafe { libc::ptrace(libc::PTRACE_SETOPTIONS, thread, 0_usize, options as usize) };
            }
            is_killed = is_killed || entered_call(thread).is_some_and(&mut is_last);
            let signal =
                Some(libc::WSTOPSIG(status)).filter(|it| ![libc::SIGTRAP, libc::SIGSTOP].contains(&(it & 0x7f)));
            // SAFETY: neither takes a pointer, and the process has not been waited for, so its id is still its own.
            unsafe {
                if is_killed {
                    libc::kill(self.pid, libc::SIGKILL);
                } else {
                    libc::ptrace(libc::PTRACE_SYSCALL, thread, 0_usize, signal.unwrap_or(0) as usize);
                }
            }
        }
        let mut stdout = String::new();
        self.stdout.rewind().and_then(|()| self.stdout.read_to_string(&mut stdout)).unwrap();
        Ended { was_killed_at_step: is_killed, stdout }
    }
}

/// The call that a stopped thread is about to make.
fn entered_call(thread: libc::pid_t) -> Option<Call> {
    // SAFETY: the structure is plain numbers, the kernel writes at most its size, and `op` says which part it filled.
    unsafe {
        let mut info: libc::ptrace_syscall_info = std::mem::zeroed();
        libc::ptrace(libc::PTRACE_GET_SYSCALL_INFO, thread, size_of_val(&info), &raw mut info);
        (info.op == libc::PTRACE_SYSCALL_INFO_ENTRY).then(|| (info.u.entry.nr as libc::c_long, info.u.entry.args[0]))
    }
}

fn is_step((call, descriptor): Call, page_writes: &mut usize) -> bool {
    match call {
        libc::SYS_pwrite64 => std::mem::replace(page_writes, *page_writes + 1).is_multiple_of(PAGE_WRITES_PER_STEP),
        libc::SYS_fsync | libc::SYS_fdatasync | libc::SYS_ftruncate => {
            *page_writes = 0;
            true
        }
        libc::SYS_write => descriptor == 1,
        libc::SYS_sendmsg | libc::SYS_sendmmsg | libc::SYS_sendto | libc::SYS_writev => true,
        libc::SYS_renameat2 | libc::SYS_exit_group => true,
        _ => false,
    }
}

impl Drop for Killer {
    fn drop(&mut self) {
        // SAFETY: the descriptor is ours, and the null pointer stands for no details.
        unsafe { libc::syscall(libc::SYS_pidfd_send_signal, self.0.as_raw_fd(), libc::SIGKILL, 0_usize, 0) };
    }
}

/// Calls `attempt` with each step, until it says that the process ended before that one.
pub fn at_each_step(mut attempt: impl FnMut(usize) -> bool) {
    let steps = (0..).take_while(|step| attempt(*step)).count();
    println!("killed at each of {steps} steps");
    assert!(steps >= 10, "only {steps} steps were seen");
}
