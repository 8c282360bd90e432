//! One thread's processor: a Unicorn engine that reports each instruction and access to the model.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::{ptr, slice};

use anyhow::{Result, anyhow, bail};
use unicorn_engine::RegisterX86::{self, *};
use unicorn_engine::unicorn_const::{Arch, HookType, MemType, Mode, Permission, uc_error};
use unicorn_engine::{InsnSysX86, Unicorn};

use super::identity::Identity;
use super::instruction::{Instruction, QUICK_PAUSE};
use super::patch;
use super::syscall::{Call, UPTIME};
use crate::model::machine::{CLOCK, INSTRUCTION, NS};
use crate::model::{Spin, Thread};

const STACK_BYTES: usize = 1 << 18;
/// All that a process can map. The engine sees the host's memory, at the same addresses.
const USER_MEMORY: std::ops::Range<u64> = 1 << 16..1 << 47;
const CYCLES_IN_A_NANOSECOND: u64 = 3;
const ARGUMENTS: [RegisterX86; 6] = [RDI, RSI, RDX, R10, R8, R9];
const GENERAL: [RegisterX86; 16] = [
    RAX, RBX, RCX, RDX, RSI, RDI, RBP, RSP, R8, R9, R10, R11, R12, R13, R14, R15,
];

pub type Body = dyn Fn(usize);
type Engine<'a> = Unicorn<'a, ()>;

/// What the current instruction's next access to memory is.
#[derive(Clone, Copy)]
enum Access {
    Plain,
    Atomic,
    /// The write of an atomic instruction, whose read has fetched the line.
    Paid,
}

/// Runs `body(thread.index)`, which must not return.
pub fn run(thread: &Thread, identity: Identity, body: &Body) -> Result<()> {
    extern "C" fn enter(body: &&Body, index: usize) {
        body(index);
    }

    let access = Cell::new(Access::Plain);
    let mut engine = open(thread, identity, &access).map_err(|e| anyhow!("Unicorn: {e:?}"))?;
    let stack = Vec::<u128>::with_capacity(STACK_BYTES / size_of::<u128>());
    // The stack is aligned as it is just after a call.
    let top = stack.as_ptr().expose_provenance() + STACK_BYTES - 8;
    set(&mut engine, RSP, top as u64);
    set(&mut engine, FS_BASE, identity.thread_pointer);
    set(
        &mut engine,
        RDI,
        (&raw const body).expose_provenance() as u64,
    );
    set(&mut engine, RSI, thread.index as u64);

    let stopped = engine.emu_start(enter as *const () as u64, 0, 0, 0);
    bail!("Unicorn stopped at {:#x}: {stopped:?}", get(&engine, RIP));
}

fn open<'a>(
    thread: &'a Thread,
    identity: Identity,
    access: &'a Cell<Access>,
) -> Result<Engine<'a>, uc_error> {
    let mut engine = Unicorn::new(Arch::X86, Mode::MODE_64)?;
    let (start, size) = (USER_MEMORY.start, USER_MEMORY.end - USER_MEMORY.start);
    let host = ptr::with_exposed_provenance_mut(start as usize);
    // SAFETY: the engine touches only what the code would touch if the host ran it.
    unsafe { engine.mem_map_ptr(start, size as usize, Permission::ALL, host) }?;

    // To Unicorn, the range from 1 to 0 is everything.
    let (mut spin, mut quickened) = (Spin::new(), Vec::new());
    engine.add_code_hook(1, 0, move |engine, address, size| {
        access.set(Access::Plain);
        match Instruction::decode(code(address, size as usize)) {
            Instruction::Plain => thread.spend(INSTRUCTION),
            Instruction::Atomic => {
                thread.spend(INSTRUCTION);
                access.set(Access::Atomic);
            }
            Instruction::Pause => {
                if !quickened.contains(&address) {
                    quicken_pause(engine, address);
                    quickened.push(address);
                }
                spin.pause(thread, || (address, GENERAL.map(|r| get(engine, r))));
            }
            counter @ (Instruction::Rdtsc | Instruction::Rdtscp) => {
                read_counter(engine, thread, counter);
                set(engine, RIP, address + u64::from(size));
            }
        }
    })?;
    let accesses = HookType::MEM_READ | HookType::MEM_WRITE;
    engine.add_mem_hook(accesses, 1, 0, move |_, kind, address, _, _| {
        match access.get() {
            Access::Plain if kind == MemType::WRITE => thread.store(address),
            Access::Plain => thread.load(address),
            Access::Atomic => {
                access.set(Access::Paid);
                thread.update(address);
            }
            Access::Paid => {}
        }
        true
    })?;
    engine.add_insn_sys_hook(InsnSysX86::SYSCALL, 1, 0, move |engine| {
        system_call(engine, thread, identity);
    })?;
    Ok(engine)
}

fn read_counter(engine: &mut Engine, thread: &Thread, instruction: Instruction) {
    let cycles = (UPTIME + thread.read_clock(CLOCK / 2)) * CYCLES_IN_A_NANOSECOND / NS;
    set(engine, RAX, cycles & u64::from(u32::MAX));
    set(engine, RDX, cycles >> 32);
    if instruction == Instruction::Rdtscp {
        set(engine, RCX, thread.core() as u64);
    }
}

fn system_call(engine: &mut Engine, thread: &Thread, identity: Identity) {
    let number = get(engine, RAX) as i64;
    let mut arguments = [0; 6];
    for (argument, &register) in arguments.iter_mut().zip(&ARGUMENTS[..Call::arity(number)]) {
        *argument = get(engine, register);
    }
    // SAFETY: the simulated code vouches for its arguments, as it would to the kernel.
    let result = unsafe { Call::new(thread, arguments) }.make(number, identity.id);
    set(engine, RAX, result.unwrap_or_else(|error| -error as u64));
}

/// Replaces a `pause`, unless another thread has, and has this engine forget its translation.
#[cold]
fn quicken_pause(engine: &Engine, address: u64) {
    unsafe extern "C" {
        fn uc_ctl(engine: *mut c_void, control: c_int, ...) -> c_int;
    }
    /// `UC_CTL_WRITE(UC_CTL_TB_REMOVE_CACHE, 2)`, which the crate does not wrap.
    const REMOVE_CACHE: c_int = 9 | 2 << 26 | 1 << 30;

    if code(address, QUICK_PAUSE.len()) != QUICK_PAUSE {
        patch::write(address, &QUICK_PAUSE).expect("it worked on the vDSO");
    }
    let end = address + QUICK_PAUSE.len() as u64;
    // SAFETY: the engine is open, and this control takes two addresses.
    unsafe { uc_ctl(engine.get_handle(), REMOVE_CACHE, address, end) };
}

#[inline]
fn code<'a>(address: u64, size: usize) -> &'a [u8] {
    // SAFETY: the engine has just fetched these bytes, so they are mapped.
    unsafe { slice::from_raw_parts(ptr::with_exposed_provenance(address as usize), size) }
}

fn get(engine: &Engine, register: RegisterX86) -> u64 {
    engine.reg_read(register).expect("x86-64 has this register")
}

fn set(engine: &mut Engine, register: RegisterX86, value: u64) {
    let written = engine.reg_write(register, value);
    written.expect("x86-64 has this register");
}
