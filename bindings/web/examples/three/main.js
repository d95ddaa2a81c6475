// Particles that flow over a turning shape. Each has a home in a cube. In each frame three.js turns the shape, the
// solver maps the homes on to it, and three.js moves the particles towards those goals and draws them.
import { openGpu } from "sinkhorn-wgpu";
import { Fn, color, hash, instanceIndex, instancedArray, mix, rotate, shapeCircle, uniform, vec3 } from "three/tsl";
import * as THREE from "three/webgpu";

const COUNT = Number(new URLSearchParams(location.search).get("count") ?? 10_000);
const EPSILON = 0.01;
/** Enough for about ten iterations in each frame. */
const BUDGET = 30 * COUNT * COUNT;

/** Each takes two numbers from 0 to 1 to a point. */
const SHAPES = [
  function ring(u, v) {
    const radius = 1 + 0.3 * Math.cos(2 * Math.PI * v);
    return [radius * Math.cos(2 * Math.PI * u), radius * Math.sin(2 * Math.PI * u), 0.3 * Math.sin(2 * Math.PI * v)];
  },
  function ball(u, v) {
    const radius = 2 * Math.sqrt(v * (1 - v));
    return [radius * Math.cos(2 * Math.PI * u), 2 * v - 1, radius * Math.sin(2 * Math.PI * u)];
  },
  function screw(u, v) {
    return [(2 * v - 1) * Math.cos(2 * Math.PI * u), 2.4 * u - 1.2, (2 * v - 1) * Math.sin(2 * Math.PI * u)];
  },
];

export const gpu = await openGpu();
export const renderer = new THREE.WebGPURenderer({ device: gpu.device });
document.body.append(renderer.domElement);
await renderer.init();

const homes = instancedArray(COUNT, "vec3");
const positions = instancedArray(COUNT, "vec3");
const targets = instancedArray(COUNT, "vec3");
const goals = instancedArray(COUNT, "vec3");
const shape = instancedArray(COUNT, "vec4");
const angle = uniform(0);
/** Of the way to its goal, that a particle goes in this frame. */
const share = uniform(0);

function loadShape(pointAt) {
  for (let k = 0; k < COUNT; k++) shape.value.setXYZ(k, ...pointAt((k + 0.5) / COUNT, (k * 0.618_034) % 1));
  shape.value.needsUpdate = true;
}

const own = (array) => array.element(instanceIndex);
const scatter = Fn(() => {
  const random = vec3(hash(instanceIndex), hash(instanceIndex.add(COUNT)), hash(instanceIndex.add(2 * COUNT)));
  own(homes).assign(random.sub(0.5).mul(2));
  own(positions).assign(own(homes));
  own(goals).assign(own(homes));
})().compute(COUNT);
const turn = Fn(() => {
  own(targets).assign(rotate(own(shape).xyz, vec3(0, angle, 0)));
})().compute(COUNT);
const follow = Fn(() => {
  own(positions).assign(mix(own(positions), own(goals), share));
})().compute(COUNT);

// three.js makes a buffer when a pass first uses it, and gives each vec3 four floats.
loadShape(SHAPES[0]);
renderer.compute([scatter, turn]);
const rowsOf = (array) => ({ buffer: renderer.backend.get(array.value).buffer, stride: 4, count: COUNT });
const job = gpu.createJob(
  { source: rowsOf(homes), target: rowsOf(targets), map: rowsOf(goals), dimension: 3, epsilon: EPSILON },
  { tolerance: 0.02 },
);

const material = new THREE.SpriteNodeMaterial({ alphaTest: 0.5 });
material.positionNode = positions.toAttribute();
material.colorNode = mix(color(0x1f6feb), color(0xffc46b), positions.toAttribute().z.mul(0.4).add(0.5).saturate());
material.opacityNode = shapeCircle();
material.scaleNode = uniform(2 / Math.sqrt(COUNT));
const particles = Object.assign(new THREE.Sprite(material), { count: COUNT, frustumCulled: false });
const scene = new THREE.Scene().add(particles);
const camera = new THREE.PerspectiveCamera(40);
camera.position.z = 5;

function resize() {
  renderer.setSize(innerWidth, innerHeight);
  camera.aspect = innerWidth / innerHeight;
  camera.updateProjectionMatrix();
}
addEventListener("resize", resize);
resize();

let clicks = 0;
addEventListener("click", () => {
  loadShape(SHAPES[++clicks % SHAPES.length]);
  job.reset();
});

let solves = 0;
const timer = new THREE.Timer();
renderer.setAnimationLoop(() => {
  share.value = 1 - Math.exp(-5 * timer.update().getDelta());
  renderer.compute(turn);
  // The first solve for a shape takes some frames. After that, each frame has its own.
  if (job.refresh(BUDGET)) {
    renderer.compute(follow);
    angle.value += 0.004;
    solves++;
  }
  renderer.render(scene, camera);
  const { report } = job;
  if (report) document.querySelector("output").value = `Solve ${solves}: ${report.status} in ${report.iterations} iterations.`;
});
