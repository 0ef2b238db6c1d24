import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["edge/web/static/vendor/", ".venv/", "build/", "dist/"] },
  js.configs.recommended,
  { rules: { eqeqeq: ["error", "smart"], "no-var": "error", "prefer-const": "error" } },
  { rules: { "no-unused-vars": ["error", { ignoreRestSiblings: true }] } },
  { files: ["edge/web/static/**"], languageOptions: { globals: globals.browser } },
  { files: ["tests/**"], languageOptions: { globals: globals.node } },
];
