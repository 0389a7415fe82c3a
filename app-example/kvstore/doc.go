// Package kvstore is a small, persistent ABCI app. It speaks nothing but ABCI, so CometBFT can drive
// it too.
//
// The transaction key=value sets a key. The transaction val=ed25519!<base64 key>!<power> sets a
// validator's power, and power 0 removes it; anyone may send one, so this app is for trying things
// out. A query with a key as its data returns the value, and the path /validators returns the set.
//
// # The state and its hash
//
// The state is a run of pages. A page is the height that wrote it and then entries, each after its
// length, with all numbers as uvarints. An entry is a transaction that succeeded, and a key's last
// entry holds its value. A block adds pages at the head. Once the run is twice as large as its live
// entries, a block also takes pages off the tail and adds their live entries again. That is a rule
// of the app, so all nodes hold the same pages.
//
// Each page has a link: the SHA-256 of the link before it and of the page. The app hash is the SHA-256
// of the link before the tail and of the head's link. Two different runs with one app hash would be a
// collision of SHA-256, so it vouches for every key, value and validator, at the cost of hashing each
// entry once as it is written. It depends on the order of past writes, and proves no single key.
//
// # On disk, format 1
//
// The directory is a checksummed log (internal/base/seglog) of the kind "kvstore". A record holds three
// big-endian 64-bit numbers: a height, the tail's number, and the number after the head's. The two links
// follow, and then the head page, if the record adds it. The height is 0 in all but a block's last record,
// so a block that a crash cut short does not count.
//
// index/ is a store of internal/base/kv that maps each key to the place of its last entry. It is rebuilt
// from the pages if it is missing, damaged or ahead of them.
//
// Commit does not wait for the disk. After a power cut the app reports an earlier height and the node
// replays the rest. So it waits only before it lets the node prune a block that it could need again,
// before it lists a snapshot, and after it restores one.
package kvstore
