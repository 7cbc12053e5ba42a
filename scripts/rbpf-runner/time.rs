//! Times rbpf's Cranelift JIT on a program that reads one packet. `scripts/rbpf` adds it to rbpf as an example.

use std::error::Error;
use std::hint::black_box;
use std::time::{Duration, Instant};

/// The shortest of several runs is the one that other processes disturbed least.
const RUNS: usize = 200;
const PACKETS: u32 = 200;

/// A TCP packet that fills an Ethernet frame.
fn packet() -> Vec<u8> {
    let mut packet: Vec<u8> = (0..1514_u32).map(|index| (index * index % 251) as u8).collect();
    (packet[12], packet[13], packet[14], packet[23]) = (8, 0, 0x45, 6);
    packet
}

fn best(mut work: impl FnMut() -> std::io::Result<()>) -> std::io::Result<Duration> {
    (0..RUNS).try_fold(Duration::MAX, |best, _| {
        let start = Instant::now();
        work().map(|()| best.min(start.elapsed()))
    })
}

fn main() -> Result<(), Box<dyn Error>> {
    let program = std::fs::read(std::env::args().nth(1).ok_or("usage: time PROGRAM.bin")?)?;
    let (mut vm, mut packet) = (rbpf::EbpfVmMbuff::new(Some(&program))?, packet());
    let compile = best(|| vm.cranelift_compile())?;
    // The VM borrows its metadata buffer for good, so each call needs its own. An empty one takes no memory.
    let mut execute = || vm.execute_program_cranelift(black_box(&mut packet), &mut []);
    let run = best(|| (0..PACKETS).try_for_each(|_| execute().map(drop)))? / PACKETS;
    println!("{} {} {}", execute()?, run.as_nanos(), compile.as_micros());
    Ok(())
}
