// Names validators. Others chose the names, so they are text, and cut short.

import { clip } from "./format.js";

const collator = new Intl.Collator("en", { numeric: true });

export const label = (member) => clip(member.name, 100) || member.address.slice(0, 8);

export const nameOf = (state, address) => label(state.members.get(address) ?? { name: "", address });

// byRank puts this node first, and then the most powerful, as a large committee does not fit in view.
export const byRank = (a, b) => b.self - a.self || b.power - a.power || collator.compare(label(a), label(b));
