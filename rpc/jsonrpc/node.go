package jsonrpc

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"time"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/p2p"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/version"
)

// dialect is the release whose JSON this is. CosmJS and Hermes choose their decoders by it.
const dialect = "0.38.19"

// health fails with the reason why the node is not ready, where CometBFT's always passes.
func (s *server) health(*rpctypes.Context) (*ctypes.ResultHealth, error) {
	return &ctypes.ResultHealth{}, s.Chain.Ready()
}

func (s *server) status(*rpctypes.Context) (*ctypes.ResultStatus, error) {
	never := time.Unix(0, 0)
	result := &ctypes.ResultStatus{
		NodeInfo: s.nodeInfo(s.Self),
		SyncInfo: ctypes.SyncInfo{LatestBlockTime: never, EarliestBlockTime: never, CatchingUp: s.Chain.Status().CatchingUp},
	}
	address := s.Listener.Addr()
	result.NodeInfo.Other = p2p.DefaultNodeInfoOther{TxIndex: "off", RPCAddress: address.Network() + "://" + address.String()}
	if s.indexing() {
		result.NodeInfo.Other.TxIndex = "on"
	}
	if earliest, latest := s.Chain.Heights(); latest > 0 {
		first, err := s.Chain.Header(earliest)
		if err != nil { // it may have been pruned just now
			earliest, latest = s.Chain.Heights()
			first, err = s.Chain.Header(earliest)
		}
		if err != nil {
			return nil, err
		}
		last, err := s.Chain.Header(latest)
		if err != nil {
			return nil, err
		}
		info := &result.SyncInfo
		info.EarliestBlockHeight, info.EarliestBlockHash, info.EarliestAppHash, info.EarliestBlockTime = earliest, first.Hash(), first.AppHash, first.Time
		info.LatestBlockHeight, info.LatestBlockHash, info.LatestAppHash, info.LatestBlockTime = latest, last.Hash(), last.AppHash, last.Time
		result.NodeInfo.ProtocolVersion.App = last.Version.App
	}
	if s.PubKey != nil {
		result.ValidatorInfo = ctypes.ValidatorInfo{Address: s.PubKey.Address(), PubKey: s.PubKey}
		next, _ := s.knownHeight(nil)
		// There is no set until the app has answered InitChain.
		if set, err := s.Chain.Validators(next); err == nil {
			if _, v := set.GetByAddress(s.PubKey.Address()); v != nil {
				result.ValidatorInfo.VotingPower = v.VotingPower
			}
		}
	}
	return result, nil
}

func (s *server) nodeInfo(node Peer) p2p.DefaultNodeInfo {
	return p2p.DefaultNodeInfo{
		ProtocolVersion: p2p.ProtocolVersion{P2P: version.P2PProtocol, Block: version.BlockProtocol},
		DefaultNodeID:   p2p.ID(node.ID),
		ListenAddr:      "tcp://" + node.Address,
		Network:         s.Genesis.ChainID,
		Version:         dialect,
		Moniker:         node.Moniker,
		// Typed clients take only "on" or "off", and peers do not say.
		Other: p2p.DefaultNodeInfoOther{TxIndex: "off"},
	}
}

func (s *server) netInfo(*rpctypes.Context) (*ctypes.ResultNetInfo, error) {
	result := &ctypes.ResultNetInfo{Listening: true, Listeners: []string{"Listener(@" + s.Self.Address + ")"}, Peers: []ctypes.Peer{}}
	for _, peer := range s.Peers() {
		ip, _, _ := net.SplitHostPort(peer.Address)
		status := p2p.ConnectionStatus{Duration: time.Since(peer.Since)}
		result.Peers = append(result.Peers, ctypes.Peer{NodeInfo: s.nodeInfo(peer), IsOutbound: peer.Outbound, ConnectionStatus: status, RemoteIP: ip})
	}
	result.NPeers = len(result.Peers)
	return result, nil
}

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
