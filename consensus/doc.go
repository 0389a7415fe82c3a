// Package consensus orders opaque payloads among a fixed committee with a DAG protocol, and keeps
// committing, in bounded memory, when an attacker stops the DAG's leaders. It knows nothing of ABCI.
//
// One [Engine] runs one epoch: [Open] it, call [Engine.Run], and read [Engine.NextCommit]. Every
// correct validator reads the same commits. docs/protocol.md states the protocol.
package consensus
