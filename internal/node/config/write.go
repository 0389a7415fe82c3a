package config

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/BurntSushi/toml"
	cmted25519 "github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtp2p "github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/types"
	"github.com/dustin/go-humanize"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/p2p"
)

// File is a file of a home, and whether it was there already.
type File struct {
	Path string
	Kept bool
}

// writer adds files to a home, and never replaces one.
type writer struct {
	*Config
	files []File
}

// Init writes the files that a home lacks, with a genesis in which this node is the only validator.
// An empty chain id picks a random one.
func (c *Config) Init(chainID string) (consensus.Peer, []File, error) {
	genesis, err := newGenesis(chainID)
	if err != nil {
		return "", nil, err
	}
	w := &writer{Config: c}
	id, validator, err := w.writeKeys()
	if err != nil {
		return "", nil, err
	}
	genesis.Validators = append(genesis.Validators, validator)
	err = w.writeRest(genesis)
	return id, w.files, err
}

func newGenesis(chainID string) (*types.GenesisDoc, error) {
	if chainID == "" {
		chainID = "lifefin-" + strings.ToLower(rand.Text()[:6])
	}
	doc := &types.GenesisDoc{ChainID: chainID, GenesisTime: time.Now().UTC()}
	return doc, doc.ValidateAndComplete()
}

func (w *writer) writeKeys() (id consensus.Peer, v types.GenesisValidator, err error) {
	fresh := cmted25519.GenPrivKey()
	// An old key never gets a blank state, with which it could sign twice.
	if _, err := os.Stat(w.path(w.signerKeyFile)); errors.Is(err, fs.ErrNotExist) {
		if err := w.create(w.signerStateFile, []byte(neverSigned+"\n"), 0o600); err != nil {
			return id, v, err
		}
	}
	signerKey, err := writeKey(w, w.signerKeyFile, privval.FilePVKey{Address: fresh.PubKey().Address(), PubKey: fresh.PubKey(), PrivKey: fresh})
	if err != nil {
		return id, v, err
	}
	nodeKey, err := writeKey(w, w.nodeKeyFile, cmtp2p.NodeKey{PrivKey: cmted25519.GenPrivKey()})
	if err != nil {
		return id, v, err
	}
	public := cmted25519.PubKey(signerKey)
	return p2p.NodeID(nodeKey), types.GenesisValidator{Address: public.Address(), PubKey: public, Power: 10, Name: w.Moniker}, nil
}

// writeKey returns the public key of the file, whether it is new or old.
func writeKey[T privval.FilePVKey | cmtp2p.NodeKey](w *writer, file string, contents T) (ed25519.PublicKey, error) {
	text, err := cmtjson.MarshalIndent(contents, "", "  ")
	if err != nil {
		return nil, err
	}
	if err := w.create(file, append(text, '\n'), 0o600); err != nil {
		return nil, err
	}
	key, err := readKey(w.path(file))
	if err != nil {
		return nil, err
	}
	return key.Public().(ed25519.PublicKey), nil
}

func (w *writer) writeRest(genesis *types.GenesisDoc) error {
	text, err := cmtjson.MarshalIndent(genesis, "", "  ")
	if err != nil {
		return err
	}
	if err := w.create(w.genesisFile, append(text, '\n'), 0o644); err != nil {
		return err
	}
	for _, file := range []string{cometFile, ownFile} {
		text, err := w.render(file)
		if err != nil {
			return err
		}
		if err := w.create(file, text, 0o644); err != nil {
			return err
		}
	}
	return nil
}

func (w *writer) create(file string, text []byte, mode fs.FileMode) error {
	path := w.path(file)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrExist) {
		w.files = append(w.files, File{Path: path, Kept: true})
		return nil
	} else if err != nil {
		return err
	}
	_, err = f.Write(text)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		// Half a file would be kept by the next attempt.
		return errors.Join(err, os.Remove(path))
	}
	w.files = append(w.files, File{Path: path})
	return nil
}

// render writes one of the TOML files. A local setting at its default is only shown in a comment, so
// that it follows later releases; a chain-wide one must not, so it is always written.
func (c *Config) render(file string) ([]byte, error) {
	table, defaults := c.table(), Default("").table()
	var sections []string
	for _, s := range table {
		if s.file() == file && !slices.Contains(sections, section(s.key)) {
			sections = append(sections, section(s.key))
		}
	}
	var b bytes.Buffer
	b.WriteString("# Each setting is also a flag of `lifefin start`, and a LIFEFIN_ variable.\n")
	for _, name := range sections {
		if name != "" {
			fmt.Fprintf(&b, "\n[%s]\n", name)
		}
		for i, s := range table {
			if s.file() != file || section(s.key) != name {
				continue
			}
			literal, err := s.literal()
			if err != nil {
				return nil, err
			}
			note, comment := "", ""
			if s.scope == chainWide {
				note = "\n# All nodes start a chain with the same. Later it changes when enough validators have changed it."
			} else if s.scope == local && s.value.String() == defaults[i].value.String() {
				comment = "# "
			}
			fmt.Fprintf(&b, "\n# %s.%s\n%s%s = %s\n", s.help, note, comment, lastPart(s.key), literal)
		}
	}
	return b.Bytes(), nil
}

func section(key string) string { return key[:max(0, strings.LastIndex(key, "."))] }

func (s setting) literal() (string, error) {
	text := s.value.String()
	switch kind := s.value.Type(); {
	case kind == "int" || kind == "bool":
		return text, nil
	case kind == "list":
		array, err := toml.Marshal(strings.FieldsFunc(text, func(r rune) bool { return r == ',' }))
		return string(array), err
	case kind == "bytes" && s.scope == comet: // CometBFT's tools know no units
		n, err := humanize.ParseBytes(text)
		return fmt.Sprint(n), err
	}
	quoted, err := toml.Marshal(text)
	return string(quoted), err
}
