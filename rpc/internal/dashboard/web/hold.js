// The switch that holds the DAG and the blocks still. The banner and the rest stay live.

import { byId, setText } from "./dom.js";

const button = byId("hold");
const listeners = [];

export const isHeld = () => button.classList.contains("primary");

export const onRelease = (listener) => listeners.push(listener);

export function hold(on) {
  button.classList.toggle("primary", on);
  setText(button, on ? "Resume" : "Hold");
  if (!on) listeners.forEach((listener) => listener());
}

button.addEventListener("click", () => hold(!isHeld()));
