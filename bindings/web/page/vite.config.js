export default {
  // The page works from any folder of a site.
  base: "./",
  build: { outDir: "../site", emptyOutDir: true, assetsInlineLimit: 0 },
  worker: { format: "es" },
};
