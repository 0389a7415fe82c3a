package cut

import (
	"slices"

	"github.com/lifefin/lifefin/abci/internal/evidence"
)

const (
	// MaxEvidence bounds the proofs of a payload and of a batch.
	MaxEvidence = 8
	// maxClaims bounds each author's proofs that too few others have carried. The oldest gives way.
	maxClaims = 64
	// maxProven bounds the proofs that wait for a batch.
	maxProven = 256
)

// EvidenceBytes is what a proof takes in a block, and of evidence.max_bytes.
func EvidenceBytes(proof *evidence.Proof) int64 { return BlockBytes(int(BlockBytes(proof.Length()))) }

// claim is what the carriers of a proof vouch for, having checked it against the chain's history. It
// leaves out the votes, so that different pairs count together.
type claim struct {
	evidence.Offence
	power, totalPower int64
	seconds           int64
	nanos             int
}

func claimOf(p *evidence.Proof) claim {
	return claim{p.Offence(), p.ValidatorPower, p.TotalVotingPower, p.Timestamp.Unix(), p.Timestamp.Nanosecond()}
}

type carriage struct {
	author int
	proof  *evidence.Proof
}

// docket counts who has carried which evidence. Its maps are never ranged over.
type docket struct {
	chainID string
	powers  []int64
	total   int64
	// room is that for evidence in a batch.
	room int64

	carriages map[claim][]carriage
	claims    [][]claim // by author, oldest first
	proven    []*evidence.Proof
	// settled holds the epoch's proven offences: at most MaxEvidence a block, and those in proven. No
	// correct validator carries one that an earlier epoch has committed.
	settled map[evidence.Offence]bool
}

func newDocket(config Config) docket {
	d := docket{
		chainID:   config.ChainID,
		powers:    config.Powers,
		room:      min(config.EvidenceBytes, config.BlockBytes),
		carriages: map[claim][]carriage{},
		claims:    make([][]claim, len(config.Powers)),
		settled:   map[evidence.Offence]bool{},
	}
	for _, power := range config.Powers {
		d.total += power
	}
	return d
}

func (d *docket) note(author int, encoded []byte) {
	proof, err := evidence.Decode(encoded)
	if err != nil || d.settled[proof.Offence()] || EvidenceBytes(proof) > d.room {
		return
	}
	key := claimOf(proof)
	if !slices.Contains(d.claims[author], key) {
		if len(d.claims[author]) == maxClaims {
			d.withdraw(author, d.claims[author][0])
		}
		d.claims[author] = append(d.claims[author], key)
		d.carriages[key] = append(d.carriages[key], carriage{author, proof})
	}
	var power int64
	for _, c := range d.carriages[key] {
		power += d.powers[c.author]
	}
	if power <= d.total/3 || len(d.proven) == maxProven {
		return
	}
	// Signatures are checked only now that one carrier is correct, so liars alone cause no such work.
	for _, c := range slices.Clone(d.carriages[key]) {
		if !d.settled[key.Offence] && c.proof.VerifySignatures(d.chainID) == nil {
			d.settled[key.Offence] = true
			d.proven = append(d.proven, c.proof)
		}
		d.withdraw(c.author, key)
	}
}

func (d *docket) withdraw(author int, key claim) {
	d.claims[author] = slices.DeleteFunc(d.claims[author], func(c claim) bool { return c == key })
	d.carriages[key] = slices.DeleteFunc(d.carriages[key], func(c carriage) bool { return c.author == author })
	if len(d.carriages[key]) == 0 {
		delete(d.carriages, key)
	}
}

// take returns the next batch's evidence, and the bytes that it takes.
func (d *docket) take() (proofs []*evidence.Proof, size int64) {
	for _, proof := range d.proven {
		if len(proofs) == MaxEvidence || size+EvidenceBytes(proof) > d.room {
			break
		}
		proofs, size = append(proofs, proof), size+EvidenceBytes(proof)
	}
	d.proven = slices.Delete(d.proven, 0, len(proofs))
	return proofs, size
}
