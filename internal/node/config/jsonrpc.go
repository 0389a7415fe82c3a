package config

import (
	"crypto/tls"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"

	"github.com/lifefin/lifefin/rpc/jsonrpc"
)

// JSONRPC holds the settings of [rpc] and [tx_index].
type JSONRPC struct {
	// Address is host:port, unix://path, or empty for none.
	Address string
	// Profiles is the host:port for pprof, or empty for none.
	Profiles string
	jsonrpc.Settings
	// These paths are absolute, or relative to the home's config directory.
	certFile, keyFile string
}

// LoadTLS returns nil if the JSON-RPC is served without TLS.
func (c *Config) LoadTLS() (*tls.Config, error) {
	if c.RPC.certFile == "" && c.RPC.keyFile == "" {
		return nil, nil
	}
	// CometBFT would serve plain HTTP, which is not what somebody who set one of them wants.
	if c.RPC.certFile == "" || c.RPC.keyFile == "" {
		return nil, errors.New("rpc.tls_cert_file and rpc.tls_key_file must be set together")
	}
	path := func(file string) string {
		if filepath.IsAbs(file) {
			return file
		}
		return c.path(filepath.Join("config", file))
	}
	pair, err := tls.LoadX509KeyPair(path(c.RPC.certFile), path(c.RPC.keyFile))
	if err != nil {
		return nil, fmt.Errorf("cannot use rpc.tls_cert_file and rpc.tls_key_file: %w", err)
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}, nil
}

// rpcAddress is a listenAddress that may also be a Unix socket.
func rpcAddress(field *string) pflag.Value {
	tcp := listenAddress(field, true).(value[string])
	return value[string]{field, tcp.kind, func(s string) (string, error) {
		if strings.Contains(s, ",") {
			return "", errors.New("must be one address, not a list")
		}
		if path, ok := strings.CutPrefix(s, "unix://"); ok {
			return s, checkPath(path)
		}
		return tcp.parse(s)
	}, func(s string) string {
		if strings.HasPrefix(s, "unix://") {
			return s
		}
		return tcp.format(s)
	}}
}

func checkIndexer(s string) error {
	switch s {
	case "kv", "null":
		return nil
	case "psql":
		return errors.New("the psql indexer is not supported: use kv or null")
	}
	return errors.New("must be kv or null")
}

// stringList is an array in a file, and separated by commas elsewhere.
func stringList(field *[]string) pflag.Value {
	return value[[]string]{field, "list", func(s string) ([]string, error) {
		return listItems(s), nil
	}, func(list []string) string { return strings.Join(list, ",") }}
}
