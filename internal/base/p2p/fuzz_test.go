package p2p

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"slices"
	"strings"
	"testing"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/lifefin/lifefin/consensus"
)

func wholePublish(p published, version int) []byte {
	return slices.Concat(appendPublish(nil, "a", p, version), p.Head, p.Body)
}

func withoutLength(b []byte) []byte {
	_, n := binary.Uvarint(b)
	return b[n:]
}

// FuzzFrame covers pubsub's messages, and the frames and paths in them.
func FuzzFrame(f *testing.F) {
	id := idOf(testConfig(1))
	for version := 1; version <= currentWire; version++ {
		f.Add(withoutLength(wholePublish(published{Packet: numbered(1, 10)}, version)))
		f.Add(withoutLength(wholePublish(published{numbered(1, 0), provenance{slices.Repeat(path{id}, maxHops), true, true, &signature{1}}}, version)))
	}
	f.Add(withoutLength(rpc{grafts: [][]byte{[]byte(id)}, prunes: [][]byte{[]byte(id)}}.encode("a")))
	f.Add(withoutLength(rpc{want: [][]byte{make([]byte, 32)}}.encode("a")))
	f.Add(withoutLength(rpc{subscribes: true, have: [][]byte{make([]byte, 32), make([]byte, len(packetID{}))}}.encode("a")))
	f.Fuzz(func(t *testing.T, message []byte) {
		var m rpc
		if err := m.parse(message); err != nil {
			require.ErrorAs(t, err, new(violation))
			return
		}
		var library pb.RPC
		if proto.Unmarshal(message, &library) == nil {
			require.Len(t, m.have, countIDs(library.GetControl().GetIhave()))
			require.Len(t, m.want, countIDs(library.GetControl().GetIwant()))
		}
		for _, frame := range m.frames {
			p, err := decodeFrame(frame, 64)
			if err != nil {
				continue
			}
			require.LessOrEqual(t, packetSize(p.Packet), 64)
			longer := p.behind.through(id)
			require.LessOrEqual(t, len(longer), maxHops)
			require.Equal(t, longer, pathTo(longer.peer(p.marked)))

			// What is passed on is a message that pubsub's own decoder reads the same.
			require.NoError(t, proto.Unmarshal(withoutLength(wholePublish(p, currentWire)), &library))
			again, err := decodeFrame(library.Publish[0].Data, 64)
			require.NoError(t, err)
			require.Equal(t, p, again)
		}
	})
}

func countIDs[T interface{ GetMessageIDs() []string }](lists []T) (n int) {
	for _, list := range lists {
		n += len(list.GetMessageIDs())
	}
	return n
}

// FuzzText covers what is read as text: a hello, and an address.
func FuzzText(f *testing.F) {
	terms, id := testConfig(1).Terms, idOf(testConfig(1))
	greeting, err := json.Marshal(hello{Nonce: "n", Terms: terms, Validator: bytes.Repeat([]byte{7}, 32), Proof: make([]byte, 64)})
	require.NoError(f, err)
	f.Add(string(greeting))
	f.Add(`{"terms":[{"name":"chain_id","value":"\n"}],"refusal":"no"}`)
	f.Add("tcp://" + string(id) + "@node0:26656")
	f.Add(string(id) + "@[::ffff:0.0.0.0]:1")
	f.Fuzz(func(t *testing.T, text string) {
		if a, err := ParseAddress(text); err == nil {
			again, err := ParseAddress(a.String())
			require.NoError(t, err)
			require.Equal(t, a, again)
			require.Equal(t, path{a.ID}, pathTo(consensus.Peer(strings.ToLower(string(a.ID)))))
		}
		theirs, err := decodeHello(strings.NewReader(text))
		if err != nil {
			return
		}
		if key := theirs.validator(id, id); key != nil {
			require.Equal(t, theirs.Validator, key[:])
		}
		if err := compareTerms(terms, theirs.Terms); err != nil {
			require.NotContains(t, err.Error(), "\n")
			require.Less(t, len(err.Error()), 1200)
		} else {
			require.Subset(t, theirs.Terms, terms)
		}
	})
}
