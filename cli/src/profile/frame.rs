//! Resolved call stacks, and which of their frames a reader wants to see.

use std::fmt;
use std::ops::Deref;
use std::rc::Rc;

use serde::Serialize;

use super::records::Address;
use super::words::shortened;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Frame {
    pub function: Option<String>,
    pub file: Option<String>,
    pub line: Option<u32>,
    /// It has no call frame of its own: it is part of the next.
    pub inlined: bool,
    pub module: Option<String>,
    /// The return address, as `objdump` numbers the module.
    pub offset: String,
}

impl Frame {
    /// What is known without any symbols.
    pub fn bare(address: &Address) -> Self {
        Self {
            module: (address.module.as_ref()).map(|module| module.path.display().to_string()),
            offset: format!("{:#x}", address.offset),
            ..Self::default()
        }
    }

    /// The function, or failing that the module and offset.
    pub fn name(&self) -> String {
        self.function.clone().unwrap_or_else(|| self.place())
    }

    fn short_name(&self) -> String {
        shortened(&self.name())
    }

    fn place(&self) -> String {
        match &self.module {
            Some(module) => format!("{}+{}", base_name(module), self.offset),
            None => self.offset.clone(),
        }
    }

    /// The C++ library's way to a mutex, or any other code from its headers. Without debug
    /// information, one of its templates may well be the user's lambda, inlined.
    fn is_plumbing(&self) -> bool {
        let function = self.function.as_deref().unwrap_or_default();
        let is_standard = function.starts_with("std::")
            || function.starts_with("__gthread")
            || function.starts_with("__glibcxx");
        match &self.file {
            Some(file) if file.contains("/include/") && file.contains("/c++/") => true,
            _ => is_standard && (self.is_wrapper() || function.contains("condition_variable")),
        }
    }

    /// The code below `main` and below each thread's function.
    fn is_runtime(&self) -> bool {
        let module = self.module.as_deref().map_or("", base_name);
        let libraries = [
            "libc.so",
            "libpthread.so",
            "libstdc++.so",
            "libc++.so",
            "ld-linux",
        ];
        libraries.iter().any(|name| module.starts_with(name))
            || self.function.as_deref() == Some("_start")
    }

    /// By its name, a function that locks on its caller's behalf, as `Mutex::Lock` does.
    fn is_wrapper(&self) -> bool {
        let name = self.function.as_deref().unwrap_or_default();
        let name = name.split('<').next().unwrap_or(name);
        let mut words = name.split(|c: char| !c.is_ascii_alphabetic());
        name.to_ascii_lowercase().contains("mutex")
            || name.contains("Lock")
            || words.any(|word| matches!(word, "lock" | "unlock" | "Unlock" | "rwlock"))
    }
}

impl fmt::Display for Frame {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match (
            &self.function,
            self.file.as_deref().map(base_name),
            self.line,
        ) {
            (_, Some(file), Some(line)) => write!(out, "{} ({file}:{line})", self.short_name()),
            (Some(_), ..) => write!(out, "{} ({})", self.short_name(), self.place()),
            (None, ..) => out.write_str(&self.place()),
        }
    }
}

fn base_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// Innermost frame first.
#[derive(Clone, Serialize)]
pub struct Stack(Vec<Rc<Frame>>);

impl Deref for Stack {
    type Target = [Rc<Frame>];

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl Stack {
    pub fn new(frames: Vec<Rc<Frame>>) -> Self {
        Self(frames)
    }

    /// The frames of the program's own code, which may be none.
    pub fn own(&self) -> Vec<&Frame> {
        let mut frames: Vec<_> = self.frames().filter(|frame| !frame.is_plumbing()).collect();
        let last_own = frames.iter().rposition(|frame| !frame.is_runtime());
        frames.truncate(last_own.map_or(0, |last| last + 1));
        frames
    }

    /// The frames to show: the program's own, or all if it has none here.
    pub fn shown(&self) -> Vec<&Frame> {
        Some(self.own())
            .filter(|own| !own.is_empty())
            .unwrap_or_else(|| self.frames().collect())
    }

    /// One place to stand for the stack: the first that is more than a wrapper of the mutex. If
    /// that has no name, the nearest caller that has one is added.
    pub fn site(&self) -> Option<String> {
        let frames = self.shown();
        let first = frames.iter().position(|frame| !frame.is_wrapper());
        let (site, callers) = frames[first.unwrap_or(0)..].split_first()?;
        let is_telling = |frame: &&&Frame| {
            frame.function.is_some() && !frame.is_wrapper() && !frame.is_runtime()
        };
        Some(match (&site.function, callers.iter().find(is_telling)) {
            (None, Some(caller)) => format!("{site} under {}", caller.short_name()),
            _ => site.to_string(),
        })
    }

    /// The [site](Self::site) of a call that is known by one frame alone. If that says little, it is
    /// taken from the stack at the `release`.
    pub fn site_or(&self, release: &Self) -> Option<String> {
        let own = self.own();
        if own
            .iter()
            .any(|frame| frame.function.is_some() && !frame.is_wrapper())
        {
            return self.site();
        }
        // Whatever its name, a function that both takes and releases is more than a wrapper.
        let releases = |taker: &&&Frame| {
            taker.function.is_some() && release.frames().any(|it| it.function == taker.function)
        };
        (own.last().filter(releases).map(ToString::to_string))
            .or_else(|| release.site())
            .or_else(|| self.site())
    }

    fn frames(&self) -> impl Iterator<Item = &Frame> {
        self.0.iter().map(Rc::as_ref)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stack(frames: &[(&str, &str)]) -> Stack {
        let frame = |&(function, module): &(&str, &str)| Frame {
            function: Some(function.to_owned()).filter(|name| !name.is_empty()),
            module: Some(module.to_owned()),
            offset: "0x10".to_owned(),
            ..Frame::default()
        };
        Stack::new(frames.iter().map(frame).map(Rc::new).collect())
    }

    #[test]
    fn the_library_is_hidden_but_not_a_template_that_may_hold_a_lambda() {
        let lambda = "std::thread::_State_impl<main::{lambda(std::mutex&)#1}>::_M_run";
        let stack = stack(&[
            ("__gthread_mutex_lock", "/app"),
            ("std::lock_guard<std::mutex>::lock_guard", "/app"),
            (lambda, "/app"),
            ("", "/lib/libstdc++.so.6"),
            ("start_thread", "/lib/libc.so.6"),
        ]);
        let names: Vec<_> = stack.own().iter().map(|frame| frame.name()).collect();
        assert_eq!(names, [lambda]);
    }

    #[test]
    fn a_site_is_past_the_wrappers_and_has_a_name_if_any_caller_does() {
        let wrapped = stack(&[("port::Mutex::Lock", "/db"), ("Cache::read_block", "/db")]);
        assert_eq!(wrapped.site().unwrap(), "Cache::read_block (db+0x10)");
        let stripped = stack(&[("", "/db"), ("", "/db"), ("db_open", "/db")]);
        assert_eq!(stripped.site().unwrap(), "db+0x10 under db_open");
        assert_eq!(stack(&[]).site(), None);
    }
}
