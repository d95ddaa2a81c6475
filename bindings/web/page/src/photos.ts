import { context, find } from "./dom.ts";

export interface Photo {
  bitmap: ImageBitmap;
  /** Without its extension. */
  name: string;
  isJpeg: boolean;
}

export async function open(file: File): Promise<Photo> {
  const bitmap = await createImageBitmap(file).catch(() => {
    throw new Error(`“${file.name}” is damaged, or no picture that this browser can read. Try a JPEG, PNG or WebP file`);
  });
  return { bitmap, name: file.name.replace(/\.[^.]*$/, ""), isJpeg: file.type === "image/jpeg" };
}

export async function sample(url: string, name: string): Promise<Photo> {
  return open(new File([await (await fetch(url)).blob()], name, { type: "image/jpeg" }));
}

export function showThumbnail(id: string, { bitmap }: Photo): void {
  const canvas = find(id, HTMLCanvasElement);
  const scale = Math.max(canvas.width / bitmap.width, canvas.height / bitmap.height);
  const [width, height, pen] = [bitmap.width * scale, bitmap.height * scale, context(canvas)];
  pen.clearRect(0, 0, canvas.width, canvas.height);
  pen.imageSmoothingQuality = "high";
  pen.drawImage(bitmap, (canvas.width - width) / 2, (canvas.height - height) / 2, width, height);
}

export function acceptDrops(zone: HTMLElement, take: (files: File[]) => void): void {
  for (const type of ["dragover", "dragleave", "drop"] as const) {
    zone.addEventListener(type, (event) => {
      event.preventDefault();
      event.stopPropagation();
      zone.classList.toggle("over", type === "dragover");
      if (type === "drop") take([...(event.dataTransfer?.files ?? [])]);
    });
  }
}

export function save(file: Blob, name: string): void {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: name });
  link.click();
  setTimeout(() => {
    URL.revokeObjectURL(link.href);
  }, 60_000);
}
