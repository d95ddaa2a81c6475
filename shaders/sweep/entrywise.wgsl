// The exponents of a geometry that has one number for each pair: a stored cost, or a distance along
// a grid's axis. It provides `entries(chunk) -> Tile`, and `exponent(four entries, score)`.

fn four_exponents(q: mat4x4f, scores: vec4f) -> mat4x4f {
    return mat4x4f(
        exponent(q[0], scores.x),
        exponent(q[1], scores.y),
        exponent(q[2], scores.z),
        exponent(q[3], scores.w),
    );
}

fn exponents(chunk: u32, scored: bool) -> Tile {
    let eight = scores(chunk);
    let left = select(vec4f(), eight[0], scored);
    let right = select(vec4f(), eight[1], scored);
    let tile = entries(chunk);
    return Tile(
        Strip(four_exponents(tile.upper.left, left), four_exponents(tile.upper.right, right)),
        Strip(four_exponents(tile.lower.left, left), four_exponents(tile.lower.right, right)),
    );
}
