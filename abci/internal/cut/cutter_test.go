package cut

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/rules"
)

var start = time.Unix(1_700_000_000, 0).UTC()

func testConfig() Config {
	return Config{
		Powers: []int64{1, 1, 1, 1}, First: 11, Last: 1 << 40, Time: start, Rules: rules.Founding(rules.Settings{}),
		Limits: Limits{BlockBytes: 1000, BlockGas: 100, CreditBytes: 4096, CreditBlocks: 4},
		MaxLag: 2, DedupWindow: 1 << 20, EmptyBlockInterval: time.Second, AttendanceWindow: 5 * time.Second,
	}
}

// script feeds a cutter one commit a round.
type script struct {
	*Cutter
	round uint64
}

func (s *script) commit(at time.Duration, vertices ...consensus.Vertex) *Batch {
	s.round++
	return s.Step(consensus.Commit{Round: s.round, Leader: int(s.round % 4), Time: start.Add(at), Vertices: vertices})
}

func vertex(author int, report int64, seq uint64, txs ...string) consensus.Vertex {
	p := Payload{Report: report, Seq: seq}
	for _, tx := range txs {
		p.Txs = append(p.Txs, Tx{Data: []byte(tx), Gas: 40})
	}
	return consensus.Vertex{Author: author, Payload: p.Encode(), Signature: bytes.Repeat([]byte{byte(author + 1)}, 64)}
}

func reports(height int64, authors ...int) (vertices []consensus.Vertex) {
	for _, author := range authors {
		vertices = append(vertices, vertex(author, height, 0))
	}
	return vertices
}

func texts(b *Batch) (txs []string) {
	for _, span := range b.Spans {
		for _, tx := range span.Txs {
			txs = append(txs, string(tx.Data))
		}
	}
	return txs
}

func TestWhenABatchIsCut(t *testing.T) {
	s := script{Cutter: New(testConfig())}
	require.Nil(t, s.commit(999*time.Millisecond))
	b := s.commit(time.Second)
	require.Equal(t, []any{int64(11), start.Add(time.Second), 2}, []any{b.Height, b.Time, b.Leader})

	// Time stands still, or goes back, but the blocks' does not. The third transaction lacks gas.
	b = s.commit(0, vertex(0, 0, 1, "a", "b", "c"))
	require.Equal(t, start.Add(time.Second+timeStep), b.Time)
	require.Equal(t, []string{"a", "b"}, texts(b))
	require.Zero(t, b.Done[0])

	// Height 13 needs a quorum at 11. A report counts despite a gap.
	require.Nil(t, s.commit(time.Hour, reports(math.MaxInt64, 0, 1)...))
	require.Equal(t, Progress{Height: 12, Wanted: true, Due: b.Time, Needed: 11, MaxReport: 12, Reported: 10, Ordered: 0}, s.Progress(2))
	b = s.commit(time.Hour, vertex(2, 11, 7, "late"))
	require.Equal(t, []string{"c"}, texts(b))
	require.EqualValues(t, 1, b.Done[0])
}

func TestMinimumIntervalAndLastHeight(t *testing.T) {
	config := testConfig()
	config.MinBlockInterval, config.Last = 3*time.Second, 11
	s := script{Cutter: New(config)}
	require.Nil(t, s.commit(2*time.Second, vertex(0, 0, 1, "a", "b", "c")))
	require.Equal(t, start.Add(3*time.Second), s.Progress(0).Due)
	require.NotNil(t, s.commit(3*time.Second))
	require.Nil(t, s.commit(time.Hour))
	require.False(t, s.Progress(0).Wanted)
}

func TestFirstBlockBearsGenesisTime(t *testing.T) {
	config := testConfig()
	config.Genesis = true
	s := script{Cutter: New(config)}
	require.Nil(t, s.Step(consensus.Commit{}))
	require.Nil(t, s.commit(-time.Second, vertex(0, 0, 1, "a")))
	require.Equal(t, start, s.commit(time.Minute).Time)
}

func TestWhatNoBlockOrCreditHoldsIsDropped(t *testing.T) {
	s := script{Cutter: New(testConfig())}
	huge := string(make([]byte, 999))
	b := s.commit(0,
		vertex(0, 0, 1, "a", huge, "b"),
		vertex(0, 0, 2, huge, huge, huge), // beyond the credit
		vertex(0, 0, 2, "again"),
		vertex(0, 0, 3, "c"),
		vertex(1, 0, MaxOpenPayloads+1, "far"))
	require.Equal(t, []string{"a", "b"}, texts(b))
	require.Equal(t, 2, b.Spans[1].Offset)
	require.Equal(t, []string{"c"}, texts(s.commit(0)))
	require.Empty(t, s.authors[1].early)
}

func TestAttendance(t *testing.T) {
	config := testConfig()
	config.MaxLag = 1000
	config.Marks = []Mark{{}, {}, {Time: start.Add(-time.Second)}, {Time: start.Add(-time.Minute)}}
	s := script{Cutter: New(config)}
	present := func(b *Batch) (authors []int) {
		for i, mark := range b.Marks {
			if mark.Present() {
				authors = append(authors, i)
			}
		}
		return authors
	}
	b := s.commit(time.Second, reports(0, 0, 1)...)
	require.Equal(t, []int{0, 1, 2}, present(b), "a fresh mark is carried over, and an expired one is not")
	require.Equal(t, bytes.Repeat([]byte{2}, 64), b.Marks[1].Signature[:])

	s.round += 800
	require.Equal(t, []int{0, 1, 2}, present(s.commit(4*time.Second, reports(0, 0)...)), "many fast rounds")
	require.Equal(t, []int{0, 3}, present(s.commit(7*time.Second, reports(0, 3)...)))
	require.Equal(t, []int{0, 3}, present(s.commit(time.Hour)), "a stall")
	s.round += graceRounds
	require.Empty(t, present(s.commit(2*time.Hour)))
}

func TestLatePayloadsAreLeftOutWithTheirSuccessors(t *testing.T) {
	config := testConfig()
	config.DedupWindow = 20
	s := script{Cutter: New(config)}
	now := time.Duration(0)
	step := func(vertices ...consensus.Vertex) *Batch {
		now += time.Second
		return s.commit(now, append(reports(s.height, 0, 1, 2), vertices...)...)
	}
	for s.height < 30 {
		step()
	}
	// Block 31 knows the successes from 11 on, and the author those up to its report.
	require.Equal(t, []string{"a"}, texts(step(vertex(3, 10, 1, "a"))))
	b := step(vertex(3, 10, 2, "b"), vertex(3, 31, 3, "c"), vertex(2, 31, 1, "other"))
	require.Equal(t, []string{"other"}, texts(b))
	require.Equal(t, []uint64{0, 0, 0, 2}, b.Late)
	require.EqualValues(t, 3, b.Done[3])
	require.EqualValues(t, 32, s.Progress(3).Floor)
	require.Equal(t, []string{"b", "c"}, texts(step(vertex(3, 32, 4, "b", "c"))))
}

func TestWaitingInTheQueueIsNotBeingLate(t *testing.T) {
	config := testConfig()
	config.DedupWindow, config.BlockGas, config.CreditBlocks = 1, 40, 100
	s := script{Cutter: New(config)}
	txs := strings.Split("abcdefghijklmnopqrst", "")
	got := texts(s.commit(0, vertex(3, 10, 1, txs...)))
	for range len(txs) - 1 {
		got = append(got, texts(s.commit(0, reports(s.height, 0, 1, 2)...))...)
	}
	require.Equal(t, txs, got)
}

func hostilePayload() *rapid.Generator[[]byte] {
	number := rapid.OneOf(rapid.Int64Range(0, 120), rapid.Int64(), rapid.Just[int64](math.MaxInt64))
	return rapid.OneOf(rapid.SliceOf(rapid.Byte()), rapid.Custom(func(t *rapid.T) []byte {
		p := Payload{Report: number.Draw(t, "report"), Seq: uint64(rapid.OneOf(rapid.Int64Range(0, 6), number).Draw(t, "seq"))}
		for range rapid.IntRange(0, 5).Draw(t, "txs") {
			p.Txs = append(p.Txs, Tx{Data: make([]byte, rapid.IntRange(0, 1500).Draw(t, "size")), Gas: number.Draw(t, "gas")})
		}
		return p.Encode()
	}))
}

// Three correct authors keep within their credit, and their payloads arrive in any order. The fourth lies.
func TestProperties(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		config := testConfig()
		config.BlockGas = rapid.SampledFrom([]int64{-1, 100, math.MaxInt64}).Draw(t, "max_gas")
		config.MaxLag = rapid.Int64Range(1, 4).Draw(t, "lag")
		s, twin := script{Cutter: New(config)}, script{Cutter: New(config)}

		var sent, got [3][]string
		var charges [3][]Charge
		var done [3]uint64
		var travelling []consensus.Vertex
		now, last, reported := time.Duration(0), &Batch{Height: config.First - 1, Time: start}, config.First-1
		commit := func(vertices []consensus.Vertex) {
			b := s.commit(now, vertices...)
			require.Equal(t, b, twin.commit(now, vertices...))

			for i, a := range s.authors {
				held, entries := 0, 0
				for _, w := range s.queue {
					if w.Author == i {
						held, entries = held+int(w.charge.Bytes), entries+1
					}
				}
				for _, w := range a.early {
					held, entries = held+int(w.charge.Bytes), entries+1
				}
				require.EqualValues(t, config.CreditBytes-a.credit.Bytes, held)
				require.True(t, a.credit.Covers(Charge{}) && config.Credit().Covers(a.credit) && entries <= MaxOpenPayloads)
			}
			if b == nil {
				return
			}
			require.Equal(t, last.Height+1, b.Height)
			require.True(t, b.Time.After(last.Time))
			require.LessOrEqual(t, b.Height-config.MaxLag, reported)
			room := Charge{config.BlockBytes, config.Gas(config.BlockGas)}
			for _, span := range b.Spans {
				for _, tx := range span.Txs {
					room = room.Minus(Charge{BlockBytes(len(tx.Data)), config.Gas(tx.Gas)})
					require.True(t, room.Covers(Charge{}))
					if span.Author < 3 {
						got[span.Author] = append(got[span.Author], string(tx.Data))
					}
				}
			}
			copy(done[:], b.Done)
			last = b
		}
		report := func() {
			reported = last.Height
			commit(reports(reported, 0, 1, 2))
		}

		t.Repeat(map[string]func(*rapid.T){
			"propose": func(t *rapid.T) {
				author := rapid.IntRange(0, 2).Draw(t, "author")
				p := Payload{Seq: uint64(len(charges[author]) + 1)}
				var txs []string
				for i := range rapid.IntRange(1, 4).Draw(t, "txs") {
					txs = append(txs, fmt.Sprintf("%d.%0*d", p.Seq, rapid.IntRange(1, 600).Draw(t, "size"), i))
					p.Txs = append(p.Txs, Tx{Data: []byte(txs[i]), Gas: rapid.Int64Range(0, 100).Draw(t, "gas")})
				}
				data, credit := p.Encode(), config.Credit()
				for _, charge := range charges[author][done[author]:] {
					credit = credit.Minus(charge)
				}
				if charge := config.Charge(p, len(data)); credit.Covers(charge) {
					charges[author], sent[author] = append(charges[author], charge), append(sent[author], txs...)
					travelling = append(travelling, consensus.Vertex{Author: author, Payload: data})
				}
			},
			"lie": func(t *rapid.T) {
				travelling = append(travelling, consensus.Vertex{Author: 3, Payload: hostilePayload().Draw(t, "payload")})
			},
			"commit": func(t *rapid.T) {
				now += time.Duration(rapid.IntRange(0, 700).Draw(t, "ms")) * time.Millisecond
				travelling = rapid.Permutation(travelling).Draw(t, "order")
				n := rapid.IntRange(0, len(travelling)).Draw(t, "count")
				commit(travelling[:n])
				travelling = slices.Clone(travelling[n:])
			},
			"report": func(*rapid.T) { report() },
		})

		commit(travelling)
		for steps := s.waiting; steps > 0; steps-- {
			report() // each takes or drops at least one transaction
		}
		require.Equal(t, sent, got, "each correct author's transactions are cut once, in order")
	})
}

func TestLargestTransactionFits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		limits := Limits{
			BlockBytes: rapid.Int64Range(3, 40_000).Draw(t, "block"), BlockGas: -1,
			CreditBytes: rapid.Int64Range(4096, 40_000).Draw(t, "credit"), CreditBlocks: 1,
		}
		payloadBytes := rapid.IntRange(256, 40_000).Draw(t, "payload")
		size := limits.MaxTxBytes(payloadBytes)
		p := Payload{Report: math.MaxInt64, Seq: math.MaxInt64, Txs: []Tx{{Data: make([]byte, size), Gas: math.MaxInt64}}}
		encoded := len(p.Encode())
		require.Positive(t, size)
		require.LessOrEqual(t, encoded, payloadBytes)
		require.LessOrEqual(t, BlockBytes(size), limits.BlockBytes)
		require.True(t, limits.Credit().Covers(limits.Charge(p, encoded)))
	})
}

func FuzzDecode(f *testing.F) {
	f.Add(vertex(0, 7, 0).Payload)
	f.Add(vertex(0, 7, 3, "a", "bc").Payload)
	f.Add([]byte{payloadVersion, 7, 0, 2, 'e', 'v', 0})
	f.Add([]byte{payloadVersion, 0, 1, 0, 0xFF, 0xFF, 0x01})
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := Decode(data)
		if err != nil {
			require.Zero(t, p)
			return
		}
		again, err := Decode(p.Encode())
		require.NoError(t, err)
		require.Equal(t, p, again)
		require.Equal(t, p.Seq == 0, len(p.Txs) == 0)
	})
}
