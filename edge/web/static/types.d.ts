// The plan and the fixes, as the hub sends them. Lengths are in metres, and angles in degrees.

/** [x, y], or for a router [x, y, z]. */
export type Point = number[];

export interface Floor {
  name: string;
  outline?: Point[];
  elevation: number;
  height: number;
  material: string;
  slab: string;
}
export interface Router {
  name: string;
  position?: Point;
  yaw?: number;
  antennas?: number[][];
  floor?: string;
}
export interface Wall {
  start: Point;
  end: Point;
  material: string;
  thickness: number;
  floor?: string;
}
export interface Obstacle {
  outline: Point[];
  height: number;
  material: string;
  floor?: string;
}
export interface Zone {
  name: string;
  outline: Point[];
  floor?: string;
}
export interface Stair {
  floors: string[];
  start: Point;
  end: Point;
  width: number;
}

/** A site in the shape of its TOML file. One without floors has its outline, height and material at the top. */
export interface Site {
  format?: number;
  name: string;
  device_height: number;
  radio: { channel: number; bandwidth: number };
  outline?: Point[];
  height?: number;
  material?: string;
  floor?: Floor[];
  stair?: Stair[];
  router: Router[];
  wall: Wall[];
  obstacle: Obstacle[];
  zone: Zone[];
}

/** Where a picture lies: its lower left corner, and its size. */
export interface Placement {
  x: number;
  y: number;
  width: number;
  height: number;
}
export interface Picture extends Placement {
  floor: string;
  stamp: string;
}

export interface Fix {
  device: string;
  time: number;
  x: number;
  y: number;
  var_x: number;
  cov_xy: number;
  var_y: number;
  inside: number;
  moving: number;
  zone: string;
  floor: string;
}

/** A person, or a device of nobody's. The wall map is not told what is optional. */
export interface Someone {
  name: string;
  home: boolean | null;
  zone: string;
  floor: string;
  last_zone: string;
  since: number | null;
  spot: { x: number; y: number; floor: string; heard: boolean } | null;
  /** The one that is carried, and those that lie in other zones. */
  device?: string;
  left?: { name: string; zone: string }[];
  confidence?: number | null;
}
export interface Household {
  people: Someone[];
  things: Someone[];
}
