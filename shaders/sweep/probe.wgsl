// Describes each block of sorted rows for screen.wgsl: the centre of its box, its half-widths, and
// the centre's (log sum, mean column) over a sample of the columns. A sample's sum is no larger
// than the whole, so it loosens the bound and never breaks it.

var<workgroup> shared_low: array<vec3f, 8>;
var<workgroup> shared_high: array<vec3f, 8>;
var<workgroup> shared_means: array<vec4f, 64>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let block = dispatch.first_group + group.x;
    let problem = owner(block);
    let is_on = takes_part(problem);

    var low = vec3f(LARGEST);
    var high = vec3f(-LARGEST);
    if lane < 8u {
        for (var k = 0u; k < 8u; k++) {
            let point = rows[row_index(PACKED, block * BLOCK + lane * 8u + k)].yzw;
            low = min(low, point);
            high = max(high, point);
        }
        shared_low[lane] = low;
        shared_high[lane] = high;
    }
    workgroupBarrier();
    for (var k = 0u; k < 8u; k++) {
        low = min(low, shared_low[k]);
        high = max(high, shared_high[k]);
    }
    let centre = 0.5 * (low + high);

    let other = 1u - dispatch.side;
    let first = table.problems[problem].first[other] * BLOCK;
    let len = select(0u, min(table.problems[problem].len[other], dispatch.blocks.y * BLOCK), is_on);
    var peak = FLOOR;
    var moments = vec4f();
    for (var j = lane * dispatch.stride; j < len; j += 64u * dispatch.stride) {
        let column = columns[column_index(PACKED, first + j)];
        let exponent = column.x - cost_of(dispatch.metric, column.yzw - centre);
        let next = max(peak, exponent);
        moments = moments * exp2(peak - next) + vec4f(1.0, column.yzw) * exp2(exponent - next);
        peak = next;
    }
    var means = means_of(peak, moments.x, moments.yzw);
    shared_means[lane] = means;
    workgroupBarrier();

    if is_on && lane == 0u {
        for (var k = 1u; k < 64u; k++) {
            means = merge_means(means, shared_means[k]);
        }
        let at = block * HEADER + PROBE;
        rows[at] = vec4f(centre, 0.0);
        rows[at + 1u] = vec4f(max(high - centre, centre - low), 0.0);
        rows[at + 2u] = means;
    }
    count_workgroup(lane);
}
