package doctor

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/protoio"
	"github.com/cometbft/cometbft/version"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/lifefin/lifefin/internal/node/config"
)

const maxInfoBytes = 1 << 20

// checkApp asks a stopped node's app for its Info, which changes nothing in it.
func (e *checker) checkApp(ctx context.Context, portsFree bool) {
	address := e.cfg.ProxyApp
	switch {
	case address == config.BundledApp:
		e.ok("app", "the bundled kvstore runs inside the node")
		return
	case e.Offline:
		return
	case !portsFree:
		e.warn("app", "Free the ports, and run doctor again.", "the app at %s was not contacted, as whatever has the node's ports may be using it", address)
		return
	}
	transport, info, err := e.askApp(ctx)
	switch {
	case errors.Is(err, errBusy):
		e.fault("app", "If the app is busy, wait or raise --timeout. Otherwise set proxy_app to its ABCI address.", "what listens at %s %v", address, err)
	case errors.Is(err, errNoABCI):
		e.fault("app", "Set proxy_app to the app's ABCI address. If it is that, read the app's log.", "what listens at %s %v", address, err)
	case err != nil:
		e.fault("app", "Start the app, or change proxy_app.", "cannot reach the app at %s: %v", address, err)
	case transport != e.cfg.Transport:
		e.fault("app", fmt.Sprintf("Set abci = %q in config/config.toml.", transport), "the app at %s speaks %s, but abci is %s", address, transport, e.cfg.Transport)
	default:
		e.checkAppHeight(info.LastBlockHeight)
		e.okUnlessFound("app", "it answers over %s at %s, and is at height %d", transport, address, info.LastBlockHeight)
	}
}

func (e *checker) checkAppHeight(height int64) {
	const mend = "Reset the app, or give the node the data directory that the app ran with."
	switch {
	case height == 0:
	case e.genesis != nil && height < e.genesis.InitialHeight:
		e.fault("app", "Reset the app, or check the genesis.", "the app is at height %d, but the chain starts at height %d", height, e.genesis.InitialHeight)
	case !e.hasBlocks && !e.cfg.StateSync.Enable:
		e.fault("app", mend, "the app is at height %d, but the node has no blocks", height)
	case e.hasBlocks && e.signer != nil:
		// The store's height cannot be read without opening it. A validator signs close behind it.
		if signed := e.signer.LastSignState.Height; signed > 0 && height-signed > e.record().Latest.MaxLag+1 {
			e.warn("app", "Nothing, if the node was catching up or has left the validators. Otherwise it will refuse the app. "+mend,
				"the app is at height %d, but the validator has signed only up to %d, so the app may be ahead of the blocks", height, signed)
		}
	}
}

var (
	errNoABCI = errors.New("answers neither as a socket app nor as a gRPC app")
	errBusy   = errors.New("takes the connection, but gives no answer in time")
)

// askApp tries the socket protocol first, whatever the setting: a gRPC server shrugs that off, while a
// socket app would take gRPC's greeting for a broken request.
func (e *checker) askApp(ctx context.Context) (transport string, info *abcitypes.ResponseInfo, err error) {
	request := &abcitypes.RequestInfo{
		Version: version.TMCoreSemVer, BlockVersion: version.BlockProtocol, P2PVersion: version.P2PProtocol, AbciVersion: version.ABCIVersion,
	}
	first, cancel := context.WithTimeout(ctx, e.Timeout)
	defer cancel()
	conn, err := e.cfg.DialApp(first)
	if err != nil {
		return "", nil, err
	}
	context.AfterFunc(first, func() { _ = conn.Close() })
	if info, err = socketInfo(conn, request); err == nil {
		return "socket", info, nil
	} else if first.Err() != nil && e.cfg.Transport != "grpc" {
		return "", nil, errBusy
	}

	second, cancel := context.WithTimeout(ctx, e.Timeout)
	defer cancel()
	dial := func(ctx context.Context, _ string) (net.Conn, error) { return e.cfg.DialApp(ctx) }
	channel, err := grpc.NewClient("passthrough:///app", grpc.WithContextDialer(dial), grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		return "", nil, err
	}
	defer channel.Close() //nolint:errcheck // it was only asked
	if info, err = abcitypes.NewABCIClient(channel).Info(second, request); err != nil {
		return "", nil, errNoABCI
	}
	return "grpc", info, nil
}

// socketInfo also reads the answer to its Flush, so that the app finds the connection closed in good order.
func socketInfo(conn io.ReadWriter, request *abcitypes.RequestInfo) (*abcitypes.ResponseInfo, error) {
	if err := errors.Join(abcitypes.WriteMessage(abcitypes.ToRequestInfo(request), conn), abcitypes.WriteMessage(abcitypes.ToRequestFlush(), conn)); err != nil {
		return nil, err
	}
	answers := protoio.NewDelimitedReader(bufio.NewReader(conn), maxInfoBytes)
	var info, flush abcitypes.Response
	if _, err := answers.ReadMsg(&info); err != nil || info.GetInfo() == nil {
		return nil, errNoABCI
	}
	_, err := answers.ReadMsg(&flush)
	return info.GetInfo(), err
}
