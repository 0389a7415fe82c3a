package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/base/seglog"
	"github.com/lifefin/lifefin/internal/base/vfs"
)

// docs/storage.md describes what is read here. Opening a store would repair and lock it.
const (
	storeFormat    = 1
	notesFormat    = 2
	stampBytes     = 16
	maxSealedBytes = 1 << 20
)

func (e *checker) storeDir() string { return filepath.Join(e.cfg.DataDir(), "lifefin") }

// readSealed returns the content of a small sealed file, whichever store it belongs to.
func readSealed(path string) ([]byte, error) {
	sealed, err := vfs.ReadFile(vfs.For(path), path, maxSealedBytes)
	if err != nil {
		return nil, err
	}
	content, err := seglog.Label{}.Unseal(path, sealed)
	if other, ok := errors.AsType[*seglog.FormatError](err); ok {
		want := seglog.Label{Kind: other.Found.Kind, Format: storeFormat}
		if want.Kind == "notes" && other.Found.Format != storeFormat {
			want.Format = notesFormat
		}
		return want.Unseal(path, sealed)
	}
	return content, err
}

// checkStores reads the label of each log, but none of its records.
func (e *checker) checkStores() {
	identity := filepath.Join(e.storeDir(), "blocks", "identity")
	paths := []string{identity}
	root := os.DirFS(e.cfg.DataDir())
	for _, pattern := range []string{"lifefin/*/bounds", "lifefin/*/*/bounds", "lifefin-kvstore/bounds"} {
		found, _ := fs.Glob(root, pattern) // the patterns are valid
		for _, path := range found {
			paths = append(paths, filepath.Join(e.cfg.DataDir(), path))
		}
	}
	for _, path := range paths {
		_, err := readSealed(path)
		switch {
		case errors.Is(err, fs.ErrNotExist): // a running node deletes old logs
			continue
		case errors.As(err, new(*seglog.FormatError)):
			e.fault("stores", "Run the release that wrote it.", "%v", err)
		case errors.Is(err, fs.ErrPermission):
			e.fault("stores", mendOwner, "%v", err)
		case err != nil:
			e.fault("stores", "Delete nothing yet: follow \"When something is wrong\" in docs/storage.md.", "%v", err)
		}
		e.hasBlocks = e.hasBlocks || path == identity
	}
	const mendLost = "If its disk is not mounted, mount it. Otherwise read \"A third of the power has lost its DAG logs\" in docs/operations.md before you start."
	dagLogs, _ := fs.Glob(root, "lifefin/dag/*/bounds")
	switch signed := e.signer != nil && e.signer.LastSignState.Height > 0; {
	case signed && !e.hasBlocks:
		e.warn("stores", mendLost, "the validator has signed height %d, but %s holds no blocks, so it may have to sit out the epoch",
			e.signer.LastSignState.Height, e.storeDir())
	case signed && len(dagLogs) == 0 && !e.Running:
		e.warn("stores", mendLost, "%s holds no DAG log: if the validator has taken part in this epoch, it must sit out the rest", e.storeDir())
	case e.hasBlocks:
		e.okUnlessFound("stores", "their labels are intact, and of format %d (the notes' may be %d)", storeFormat, notesFormat)
	default:
		e.okUnlessFound("stores", "there are none yet")
	}
}

// checkIdentity compares the chain and the rules with those that the blocks were made under.
func (e *checker) checkIdentity() {
	content, err := readSealed(filepath.Join(e.storeDir(), "blocks", "identity"))
	if err != nil || len(content) < stampBytes || e.genesis == nil {
		return // checkStores names any damage
	}
	stored, lines := make(map[string]string), strings.Split(string(content[stampBytes:]), "\n")
	for _, line := range lines {
		name, value, _ := strings.Cut(line, " = ")
		stored[name] = value
	}
	if stored["chain_id"] != fmt.Sprintf("%q", e.genesis.ChainID) || stored["initial_height"] != fmt.Sprint(e.genesis.InitialHeight) {
		e.fault("stores", "Put that chain's genesis back, or see \"Starting a node over\" in docs/operations.md.",
			"the blocks are of the chain %s from height %s, but the genesis is of %q from height %d",
			stored["chain_id"], stored["initial_height"], e.genesis.ChainID, e.genesis.InitialHeight)
	}
	const idLines = 2
	record, err := rules.ParseRecord(lines[min(idLines, len(lines)):])
	if err != nil {
		e.fault("stores", "Run the release that wrote it.", "%v", err)
		return
	}
	if e.stored = &record; !e.Running {
		e.checkStoredRules()
	}
}

// record returns the store's record of the rules, or else that of a new chain.
func (e *checker) record() rules.Record {
	if e.stored != nil {
		return *e.stored
	}
	return rules.NewRecord(rules.Founding(e.cfg.ChainWide()))
}

// checkStoredRules compares the chain-wide settings of a stopped node with the last that its blocks have had.
func (e *checker) checkStoredRules() {
	inForce := e.record().Latest
	if err := inForce.Usable(); err != nil {
		e.fault("rules", "Install a newer release of Lifefin.", "%v", err)
		return
	}
	stored := e.cfg.Under(inForce).Terms()
	for i, term := range e.cfg.Terms() {
		if term != stored[i] {
			e.warn("rules", fmt.Sprintf("Nothing, if the validators mean to change it. Otherwise set %s to %s in config/lifefin.toml, "+
				"or give doctor the flags that start gets.", term.Name, stored[i].Value),
				"this node wants %s = %s, and %s is in force", term.Name, term.Value, stored[i].Value)
		}
	}
	e.okUnlessFound("rules", "version %d is in force, with this node's settings; this release knows up to version %d", inForce.Version, rules.Latest)
}
