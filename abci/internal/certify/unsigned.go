package certify

import "github.com/cometbft/cometbft/types"

// Unsigned lists the validators whose precommit the first uncertified block lacks, if there is such a block.
func (c *Certifier) Unsigned() (addresses []types.Address) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.blocks) == 0 {
		return nil
	}
	block := c.blocks[0]
	for _, v := range block.Validators.Validators {
		if b, ok := c.ballots[block.Header.Height][string(v.Address)]; !ok || !b.id.Equals(block.ID) {
			addresses = append(addresses, v.Address)
		}
	}
	return addresses
}
