/** The `.cube` table that makes only this share of a table's change. Its domain must be 0 to 1. */
export function weakened(cube: string, strength: number): string {
  const side = Number(/^LUT_3D_SIZE (\d+)/m.exec(cube)?.[1]);
  let node = -1;
  return cube.replace(/^[-\d].*/gm, (line) => {
    node++;
    const values = line.split(" ").map((value, channel) => {
      // Red runs fastest.
      const unchanged = (Math.floor(node / side ** channel) % side) / (side - 1);
      return (strength * Number(value) + (1 - strength) * unchanged).toFixed(6);
    });
    return values.join(" ");
  });
}
