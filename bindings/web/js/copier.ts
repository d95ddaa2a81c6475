/** Rows of floats in a buffer. Row i starts at float `offset + i * stride`. */
export interface Rows {
  buffer: GPUBuffer;
  offset: number;
  stride: number;
}

/** A copy of `count` rows of `width` floats, which leaves the floats between them alone. */
export interface Copy {
  from: Rows;
  to: Rows;
  count: number;
  width: number;
}

/** A copy that is ready to run. */
export interface BoundCopy {
  group: GPUBindGroup;
  workgroups: number;
  parameters: GPUBuffer;
}

const WORKGROUP_SIZE = 64;
/** `GPUBufferUsage.UNIFORM`, which TypeScript does not declare. */
const UNIFORM = 0x40;

// It copies words, since a shader may change the bits of a NaN.
const SHADER = /* wgsl */ `
struct Parameters { reads: vec2u, writes: vec2u, count: u32, width: u32 }
@group(0) @binding(0) var<uniform> parameters: Parameters;
@group(0) @binding(1) var<storage, read> input: array<u32>;
@group(0) @binding(2) var<storage, read_write> output: array<u32>;

@compute @workgroup_size(${WORKGROUP_SIZE})
fn main(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
  for (var k = id.x; k < parameters.count * parameters.width; k += groups.x * ${WORKGROUP_SIZE}) {
    let place = vec2u(1, k / parameters.width);
    let column = k % parameters.width;
    output[dot(parameters.writes, place) + column] = input[dot(parameters.reads, place) + column];
  }
}`;

/** Copies rows between the buffers of one device. */
export class Copier {
  readonly #device: GPUDevice;
  readonly #pipeline: GPUComputePipeline;

  constructor(device: GPUDevice) {
    const module = device.createShaderModule({ code: SHADER });
    this.#device = device;
    this.#pipeline = device.createComputePipeline({ layout: "auto", compute: { module } });
  }

  bind({ from, to, count, width }: Copy): BoundCopy {
    const parameters = this.#device.createBuffer({ size: 32, usage: UNIFORM, mappedAtCreation: true });
    new Uint32Array(parameters.getMappedRange()).set([from.offset, from.stride, to.offset, to.stride, count, width]);
    parameters.unmap();
    const entries = [parameters, from.buffer, to.buffer].map((buffer, binding) => ({
      binding,
      resource: { buffer, size: buffer.size - (buffer.size % 4) },
    }));
    const group = this.#device.createBindGroup({ layout: this.#pipeline.getBindGroupLayout(0), entries });
    const most = this.#device.limits.maxComputeWorkgroupsPerDimension;
    return { group, parameters, workgroups: Math.min(Math.ceil((count * width) / WORKGROUP_SIZE), most) };
  }

  submit(copies: BoundCopy[]): void {
    const encoder = this.#device.createCommandEncoder();
    const pass = encoder.beginComputePass();
    pass.setPipeline(this.#pipeline);
    for (const { group, workgroups } of copies) {
      pass.setBindGroup(0, group);
      pass.dispatchWorkgroups(workgroups);
    }
    pass.end();
    this.#device.queue.submit([encoder.finish()]);
  }
}
