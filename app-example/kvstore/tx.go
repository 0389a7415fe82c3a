package kvstore

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/cometbft/cometbft/types"
)

const (
	maxKeyBytes     = 256
	validatorPrefix = "val="
)

// tx is a well-formed transaction. Its bytes are also the entry that it stores.
type tx struct {
	raw []byte
	// key names the entry. A validator's contains "=", which no other key can.
	key    []byte
	update *update
}

type validatorKey [ed25519.PublicKeySize]byte

func (k validatorKey) String() string { return base64.StdEncoding.EncodeToString(k[:]) }

type update struct {
	key   validatorKey
	power int64
}

// tx returns the update in its one canonical spelling.
func (u update) tx() tx {
	key := validatorPrefix + "ed25519!" + u.key.String()
	return tx{raw: fmt.Appendf(nil, "%s!%d", key, u.power), key: []byte(key), update: &u}
}

// failure is why a transaction fails.
type failure struct {
	code uint32
	log  string
}

func malformed(log string) (tx, *failure) { return tx{}, &failure{codeMalformed, log} }

func parseTx(raw []byte) (tx, *failure) {
	if rest, ok := bytes.CutPrefix(raw, []byte(validatorPrefix)); ok {
		return parseUpdate(string(rest))
	}
	key, value, ok := bytes.Cut(raw, []byte("="))
	switch {
	case !ok:
		return malformed(`a transaction must be key=value, and this one has no "="`)
	case len(key) == 0:
		return malformed("a transaction must be key=value, and this one's key is empty")
	case len(value) == 0:
		return malformed("a transaction must be key=value, and this one's value is empty")
	case len(key) > maxKeyBytes:
		return malformed(fmt.Sprintf("the key has %d bytes, and the limit is %d", len(key), maxKeyBytes))
	case !utf8.Valid(key):
		return malformed("the key must be UTF-8 text")
	}
	return tx{raw: raw, key: key}, nil
}

func parseUpdate(text string) (tx, *failure) {
	parts := strings.SplitN(text, "!", 4)
	if len(parts) != 3 || parts[0] != "ed25519" {
		return malformed("the key val is kept for validator updates, which must be val=ed25519!<base64 key>!<power>")
	}
	key, err := base64.StdEncoding.DecodeString(parts[1])
	if err != nil || len(key) != ed25519.PublicKeySize {
		return malformed("a validator's key must be 32 bytes in base64")
	}
	power, err := strconv.ParseInt(parts[2], 10, 64)
	if err != nil || power < 0 || power > types.MaxTotalVotingPower {
		return malformed(fmt.Sprintf("a validator's power must be a number from 0 to %d", types.MaxTotalVotingPower))
	}
	return update{validatorKey(key), power}.tx(), nil
}
