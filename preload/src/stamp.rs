//! A hash of the sources, by which the command tells its own drop-in from another build's.

#[used]
#[unsafe(link_section = ".lockwork_stamp")]
static STAMP: [u8; 16] = *env!("LOCKWORK_STAMP").as_bytes().first_chunk().unwrap();
