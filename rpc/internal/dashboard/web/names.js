// Names validators. Others chose the names, so they are text, and cut short.

import { clip } from "./format.js";

const collator = new Intl.Collator("en", { numeric: true });

export const label = (member) => clip(member.name, 100) || member.address.slice(0, 8);

export const nameOf = (state, address) => label(state.members.get(address) ?? { name: "", address });

export const byName = (a, b) => collator.compare(label(a), label(b)) || collator.compare(a.address, b.address);
