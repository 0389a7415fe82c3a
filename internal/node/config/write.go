package config

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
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

const (
	// MaxTestnetNodes is the most validators that a testnet may have.
	MaxTestnetNodes = 200
	// portStep separates the ports of a testnet's nodes.
	portStep = 100
)

// DefaultTestnet returns the configuration of a testnet's first node.
func DefaultTestnet() *Config {
	c := Default("")
	c.ProxyApp, c.P2P = BundledApp, "127.0.0.1:26656"
	return c
}

// WriteTestnet writes the homes dir/node0, dir/node1 and so on, for n validators of equal power on
// one machine. The receiver is node 0; every port of the next node is 100 higher, but port 0 stays 0,
// and then the nodes are not listed as each other's peers. An empty chain id picks a random one.
func (c *Config) WriteTestnet(dir string, n int, chainID string) ([]*Config, error) {
	if n < 1 || n > MaxTestnetNodes {
		return nil, fmt.Errorf("the number of validators must be from 1 to %d, not %d", MaxTestnetNodes, n)
	}
	genesis, err := newGenesis(chainID)
	if err != nil {
		return nil, err
	}
	nodes := make([]*Config, n)
	for i := range nodes {
		if nodes[i], err = c.testnetNode(dir, i); err != nil {
			return nil, err
		}
	}
	var peers []p2p.Address
	for _, node := range nodes {
		id, validator, err := (&writer{Config: node}).writeKeys()
		if err != nil {
			return nil, err
		}
		genesis.Validators = append(genesis.Validators, validator)
		if host, port, _ := net.SplitHostPort(node.P2P); port != "0" {
			peers = append(peers, p2p.Address{ID: id, HostPort: net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port)})
		}
	}
	for _, node := range nodes {
		node.Peers = slices.Concat(peers, c.Peers)
		if err := (&writer{Config: node}).writeRest(genesis); err != nil {
			return nil, err
		}
	}
	return nodes, dealCoin(nodes, genesis)
}

func (c *Config) testnetNode(dir string, i int) (*Config, error) {
	node := *c
	node.Moniker = "node" + strconv.Itoa(i)
	node.Home = filepath.Join(dir, node.Moniker)
	if _, err := os.Lstat(node.Home); err == nil {
		return nil, fmt.Errorf("%s exists already, and keys are never overwritten: choose another directory, or remove it", node.Home)
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, path := range []string{c.dataDir, c.genesisFile, c.nodeKeyFile, c.signerKeyFile, c.signerStateFile} {
		if !filepath.IsLocal(path) {
			return nil, fmt.Errorf("%s is outside the home, so a testnet's nodes would share it", path)
		}
	}
	if strings.HasPrefix(node.ProxyApp, "unix://") {
		return nil, errors.New("a testnet's proxy_app must be kvstore or tcp://host:port, so that each node gets its own")
	}
	if strings.HasPrefix(node.RPC.Address, "unix://") {
		return nil, errors.New("a testnet's rpc.laddr must be tcp://host:port, so that each node gets its own")
	}
	for _, address := range []*string{&node.P2P, &node.REST, &node.GRPC, &node.RPC.Address, &node.ProxyApp, &node.Instrumentation.Address} {
		colon := strings.LastIndex(*address, ":")
		port, err := strconv.Atoi((*address)[colon+1:])
		if err != nil || port == 0 {
			continue // it is off, bundled, or any free port
		}
		if port += i * portStep; port > 65535 {
			return nil, fmt.Errorf("%s leaves no port for node %d, as each node's is %d higher", *address, i, portStep)
		}
		*address = (*address)[:colon+1] + strconv.Itoa(port)
	}
	return &node, nil
}
