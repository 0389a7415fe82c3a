package wire

import "encoding/binary"

// canonical builds the bytes that are hashed and signed. Every field has a fixed width or a
// length, so no two values share an encoding.
type canonical []byte

func (b canonical) number(n uint64) canonical { return binary.BigEndian.AppendUint64(b, n) }

func (b canonical) bytes(s []byte) canonical { return append(b.number(uint64(len(s))), s...) }

func (b canonical) flag(f bool) canonical {
	if f {
		return append(b, 1)
	}
	return append(b, 0)
}

func (b canonical) ref(r Ref) canonical {
	return append(b.number(r.Round).number(uint64(r.Author)), r.Digest[:]...)
}

func (b canonical) refs(refs []Ref) canonical {
	b = b.number(uint64(len(refs)))
	for _, r := range refs {
		b = b.ref(r)
	}
	return b
}

func (b canonical) signatures(signatures []Signature) canonical {
	b = b.number(uint64(len(signatures)))
	for _, s := range signatures {
		b = b.number(uint64(s.Signer)).bytes(s.Bytes)
	}
	return b
}

func (b canonical) claim(c Claim) canonical {
	return b.number(uint64(c.Kind)).number(uint64(c.View)).ref(c.Ref).number(uint64(c.Time))
}
