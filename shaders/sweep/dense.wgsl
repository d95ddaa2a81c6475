// A sweep that visits every chunk. screen.wgsl is the alternative.

fn shortlist(problem: u32, block: u32, first_chunk: u32, count: u32, lane: u32) -> u32 {
    return count;
}

fn listed(k: u32) -> u32 {
    return k;
}
