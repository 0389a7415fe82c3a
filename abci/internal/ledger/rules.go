package ledger

import (
	"bytes"
	"crypto/sha256"
	"errors"

	"github.com/cometbft/cometbft/types"
)

// A block that changes the chain's rules names them in its consensus_hash, which is then rulesTag and the
// start of their text's hash. The text travels and is stored beside the block. The tag lets a node see that a
// peer has left the text out, and makes the first release stop before it saves the block.
const rulesTag = "NEWRULES"

func rulesHash(text []byte) []byte {
	sum := sha256.Sum256(text)
	return append([]byte(rulesTag), sum[:sha256.Size-len(rulesTag)]...)
}

// ChangesRules reports that a block is the last under its rules.
func ChangesRules(header *types.Header) bool {
	return bytes.HasPrefix(header.ConsensusHash, []byte(rulesTag))
}

// SetRules gives a decoded block the text that came with it, or fails if its header names another.
func (b *Block) SetRules(text []byte) error {
	if changes := ChangesRules(&b.Header); changes && !bytes.Equal(b.ConsensusHash, rulesHash(text)) || !changes && len(text) > 0 {
		return errors.New("the rules that came with the block are not those that it names")
	}
	b.Rules = text
	return nil
}
