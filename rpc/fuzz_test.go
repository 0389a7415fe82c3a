package rpc

import (
	"bytes"
	"context"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/http2"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// Any request gets a result or an error that blames it.
func FuzzREST(f *testing.F) {
	for _, seed := range [][3]string{
		{"/v1/txs", "", `{"tx": "YT1i", "wait": false}`}, {"/v1/txs", "", `{"tx":"YQ==","tx":"YQ=="}`}, {"/v1/txs", "", "\uFEFF{\"tx\":\"-_8\"}"},
		{batchPath, "", `{"wait":true,"txs":["YQ==", ""]}`}, {batchPath, "", `{"txs":["YR=="],"timeout":"1s","wait":true}`},
		{batchPath, "", `{"txs":["YQ=="],"wait":truefalse}`}, {batchPath, "", strings.Repeat("[", 100)},
		{"/v1/query", "data=a+8%3D&path=%2Fp&height=1&prove=true", ""}, {"/v1/query", "hex=0x6e&linearizable=1&min_height=9", ""},
		{"/v1/query", "key=%ff;", ""}, {"/v1/blocks/1", "omit_txs=true", ""}, {"/v1/blocks:stream", "from_height=1", ""},
		{"/v1/txs/0x" + hashOf("a"), "", ""}, {"/v1/validators", "height=2", ""},
	} {
		f.Add(seed[0], seed[1], []byte(seed[2]))
	}
	s := newService(f.Context(), nil, Config{}, defaultLimits())
	handler := s.newRESTServer().Handler
	gone, leave := context.WithCancel(f.Context()) // so that nothing waits
	leave()
	f.Fuzz(func(t *testing.T, path, query string, body []byte) {
		chain := newFakeChain()
		chain.addBlock("a")
		s.chain = chain
		r := httptest.NewRequestWithContext(gone, http.MethodGet, "/", bytes.NewReader(body))
		if r.URL = (&url.URL{Path: path, RawQuery: query}); len(body) > 0 {
			r.Method = http.MethodPost
		}
		w := recorder{httptest.NewRecorder()}
		if handler.ServeHTTP(w, r); w.Code != http.StatusOK {
			e := decode(t, &lifefinv1.Error{}, w.Body.String())
			require.NotContains(t, []string{"", "internal", "busy"}, e.Reason, e.Message)
		}
	})
}

// The codec decodes as protobuf does, and frames are followed however reads split them.
func FuzzWire(f *testing.F) {
	for _, seed := range []proto.Message{
		batchOf("a=b", ""), &lifefinv1.SubmitTxsRequest{Txs: [][]byte{{1}}, Wait: true},
	} {
		wire, err := proto.Marshal(seed)
		require.NoError(f, err)
		f.Add(wire, uint8(3))
	}
	f.Fuzz(func(t *testing.T, wire []byte, step uint8) {
		var got, want lifefinv1.SubmitTxsRequest
		err := batchCodec{}.Unmarshal(mem.BufferSlice{mem.SliceBuffer(wire)}, &got)
		if require.LessOrEqual(t, len(got.Txs), maxBatchTxs+1); len(got.Txs) <= maxBatchTxs {
			require.Equal(t, proto.Unmarshal(wire, &want) == nil, err == nil)
			require.True(t, err != nil || proto.Equal(&want, &got))
		}

		var stream bytes.Buffer
		framer := http2.NewFramer(&stream, nil)
		for _, kind := range []http2.FrameType{http2.FrameData, http2.FrameHeaders, http2.FrameData} {
			require.NoError(t, framer.WriteRawFrame(kind, 0, 1, wire))
		}
		follower, counted := frames{}, 0
		for stream.Len() > 0 {
			counted += follower.dataIn(stream.Next(int(step) + 1))
		}
		require.Equal(t, 2*len(wire), counted)
		require.LessOrEqual(t, follower.dataIn(wire), len(wire))
	})
}
