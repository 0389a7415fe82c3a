package consensus

// Peer names a node that packets can be sent to. It need not be a validator.
type Peer string

// Packet is one message. The bulk of it travels apart, in Body, so that it is hashed once and not
// copied. Nobody may change either slice after handing the packet over.
type Packet struct {
	Head []byte
	Body []byte
	// BodySum is the SHA-256 of Body if this node has already computed it, and zero if not. A
	// network must never take it from a peer.
	BodySum [32]byte
}

// Network carries packets. It may lose, repeat and reorder them. No method may block.
type Network interface {
	// Publish gossips a packet to every other node. It may ignore one that it has carried before.
	Publish(Packet)
	// Send sends a packet to one peer, even if it has been sent before.
	Send(Peer, Packet)
	// Peers lists the connected peers. A packet may also come from, and be sent to, one further off.
	Peers() []Peer
	// Handle replaces the function that receives packets; nil discards them. The function may be
	// called concurrently and may block, to slow its sender. A packet for which it returns an error
	// is not gossiped further.
	Handle(func(from Peer, p Packet) error)
}
