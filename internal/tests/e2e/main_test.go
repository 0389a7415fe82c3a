package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// protocols are those that every network test runs on.
var protocols = []string{"mysticeti", "sailfish"}

// The paths of the programs.
var lifefin, kvstoreServer, cometbft, abciCLI string

func TestMain(m *testing.M) {
	code := 1
	dir, err := os.MkdirTemp("", "lifefin-e2e-")
	if err == nil {
		if err = findPrograms(dir); err == nil {
			code = m.Run()
		}
		_ = os.RemoveAll(dir)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
	}
	os.Exit(code)
}

func findPrograms(dir string) (err error) {
	if cometbft, err = findTool("cometbft"); err != nil {
		return err
	}
	if abciCLI, err = findTool("abci-cli"); err != nil {
		return err
	}
	lifefin, kvstoreServer = filepath.Join(dir, "lifefin"), filepath.Join(dir, "kvstore")
	build := exec.Command("go", "build", "-o", dir, "../../../cmd/lifefin", "../../../app-example/kvstore/cmd/kvstore")
	if out, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("build the programs: %w\n%s", err, out)
	}
	return nil
}

func findTool(name string) (string, error) {
	path, err := exec.LookPath(filepath.Join("..", "..", "..", ".tools", name))
	if err != nil {
		if path, err = exec.LookPath(name); err != nil {
			return "", fmt.Errorf("%s is neither in .tools nor on the PATH; `make test` builds it", name)
		}
	}
	return filepath.Abs(path)
}

// forEachProtocol runs the protocols side by side, as their networks mostly wait for timers.
func forEachProtocol(t *testing.T, test func(t *testing.T, protocol string)) {
	for _, protocol := range protocols {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			test(t, protocol)
		})
	}
}
