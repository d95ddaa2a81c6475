import * as sinkhorn from "./node_modules/sinkhorn-wgpu/dist/index.js";

onmessage = async ({ data: [name, ...rest] }) => postMessage(await sinkhorn[name](...rest));
