package jsonrpc

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
)

const genesisChunkBytes = 16 << 20

// genesisText is the genesis as JSON, in parts, so that a large app_state is never copied whole. That
// keeps its bytes too, so a file put together from the chunks has the same hash.
type genesisText [][]byte

func (s *server) encodeGenesis() (genesisText, error) {
	rest := *s.Genesis
	rest.AppState = nil
	head, err := cmtjson.Marshal(rest)
	if err != nil || len(s.Genesis.AppState) == 0 {
		return genesisText{head}, err
	}
	return genesisText{bytes.TrimSuffix(head, []byte("}")), []byte(`,"app_state":`), s.Genesis.AppState, []byte("}")}, nil
}

func (g genesisText) chunks() int {
	size := 0
	for _, part := range g {
		size += len(part)
	}
	return (size + genesisChunkBytes - 1) / genesisChunkBytes
}

func (g genesisText) chunk(i int) (out []byte) {
	skip := i * genesisChunkBytes
	for _, part := range g {
		skipped := min(skip, len(part))
		skip, part = skip-skipped, part[skipped:]
		out = append(out, part[:min(len(part), genesisChunkBytes-len(out))]...)
	}
	return out
}

func (s *server) genesis(*rpctypes.Context) (*ctypes.ResultGenesis, error) {
	text, err := s.genesisJSON()
	if text.chunks() > 1 {
		return nil, errors.New("genesis response is large, please use the genesis_chunked API instead")
	}
	return &ctypes.ResultGenesis{Genesis: s.Genesis}, err
}

func (s *server) genesisChunked(_ *rpctypes.Context, chunk uint) (*ctypes.ResultGenesisChunk, error) {
	text, err := s.genesisJSON()
	if err != nil {
		return nil, err
	}
	total := text.chunks()
	if chunk >= uint(total) {
		return nil, fmt.Errorf("there are %d chunks, numbered from 0, so %d is invalid", total, chunk)
	}
	return &ctypes.ResultGenesisChunk{ChunkNumber: int(chunk), TotalChunks: total, Data: base64.StdEncoding.EncodeToString(text.chunk(int(chunk)))}, nil
}
