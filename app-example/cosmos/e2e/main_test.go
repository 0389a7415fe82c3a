package e2e

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"cosmossdk.io/depinject"
	"cosmossdk.io/log/v2"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/codec"

	"github.com/lifefin/lifefin/app-example/cosmos/app"
)

// patience bounds every wait. It is far above what a loaded machine needs.
const patience = 90 * time.Second

var (
	programs = flag.String("programs", "../../../bin", "the directory that holds lifefin, cosmosd and cosmos-localnet")

	cdc      *codec.ProtoCodec
	txConfig client.TxConfig
)

func TestMain(m *testing.M) {
	flag.Parse()
	if err := setUp(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(m.Run())
}

func setUp() (err error) {
	if *programs, err = filepath.Abs(*programs); err != nil {
		return err
	}
	for _, name := range []string{"lifefin", "cosmosd", "cosmos-localnet"} {
		if _, err := os.Stat(program(name)); err != nil {
			return fmt.Errorf("%w; `make test-cosmos` builds it", err)
		}
	}
	var general codec.Codec
	if err := depinject.Inject(depinject.Configs(app.Modules(), depinject.Supply(log.NewNopLogger())), &general, &txConfig); err != nil {
		return err
	}
	cdc = codec.NewProtoCodec(general.InterfaceRegistry())
	return nil
}

func program(name string) string { return filepath.Join(*programs, name) }

// await polls until check returns nil, and fails with its last error.
func await(t *testing.T, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", patience, err)
		}
	}
}
