package rpc

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/lifefin/lifefin/internal/base/dagview"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

const (
	defaultDagRounds = 20
	maxDagRounds     = 256
	maxNameBytes     = 256
	// The rest after a look at the DAG grows with the answer, as the cost of reading and encoding it does.
	dagRest         = 20 * time.Millisecond
	dagRestPerByte  = time.Microsecond
	dagRestTooLarge = 2 * time.Second
)

func (s *service) GetDag(ctx context.Context, request *lifefinv1.GetDagRequest) (out *lifefinv1.Dag, err error) {
	rounds := cmp.Or(request.GetRounds(), defaultDagRounds)
	if rounds > maxDagRounds {
		return nil, malformed.errorf("rounds is at most %d, not %d", maxDagRounds, rounds)
	}
	err = s.paced(ctx, s.dagPacer, func(ctx context.Context) (time.Duration, error) {
		epoch, err := s.chain.Inspect(ctx, dagview.Request{Rounds: int(rounds), Parents: request.GetParents(), Orderable: request.GetText()})
		if errors.Is(err, dagview.ErrTooLarge) {
			return dagRestTooLarge, tooLarge.errorf("%v", dagview.ErrTooLarge)
		} else if err != nil {
			return dagRest, err
		}
		out = s.dag(epoch, request)
		return dagRest + time.Duration(proto.Size(out))*dagRestPerByte, nil
	})
	return out, err
}

func (s *service) dag(epoch dagview.Epoch, request *lifefinv1.GetDagRequest) *lifefinv1.Dag {
	out := &lifefinv1.Dag{Protocol: epoch.Protocol, Epoch: epoch.Number}
	var names map[string]string
	if s.ValidatorNames != nil {
		names = s.ValidatorNames()
	}
	self := s.chain.Status().Address
	for _, v := range epoch.Committee {
		member := &lifefinv1.DagMember{Address: upperHex(v.Address), Power: v.Power, Self: bytes.Equal(v.Address, self)}
		if member.Name = names[member.GetAddress()]; member.GetSelf() {
			member.Name = cmp.Or(member.GetName(), s.Moniker)
		}
		member.Name = text(shorten(member.GetName(), maxNameBytes))
		out.Validators = append(out.Validators, member)
	}
	dag := epoch.DAG
	if dag == nil {
		return out
	}
	out.Running, out.View, out.CommittedRound, out.Truncated = true, dag.View, dag.CommittedRound, dag.Truncated
	for i, m := range dag.Members {
		v := out.Validators[i]
		v.Round, v.Leader, v.Equivocated = m.Round, m.Leader, m.Equivocated
	}
	vertex := func(v dagview.Vertex) *lifefinv1.DagVertex { return dagVertex(v, request.GetParents()) }
	for _, r := range dag.Rounds {
		out.Rounds = append(out.Rounds, &lifefinv1.DagRound{
			Round: r.Number, View: r.View, Primary: uint32(r.Primary), Vertices: convert(r.Vertices, vertex),
			Committed: indexes(r.Committed), Skipped: indexes(r.Skipped), Undecided: indexes(r.Undecided),
		})
	}
	for _, c := range dag.Closings {
		out.Closings = append(out.Closings, &lifefinv1.DagClosing{View: c.View, Round: c.Round, Cause: c.Cause, Decided: convert(c.Decided, dagRef)})
	}
	if request.GetText() {
		out.Text = dag.Text()
	}
	return out
}

func dagVertex(v dagview.Vertex, parents bool) *lifefinv1.DagVertex {
	out := &lifefinv1.DagVertex{
		Author: uint32(v.Author), Round: v.Round, Variant: uint32(v.Variant), Digest: upperHex(v.Digest[:]),
		Size: uint32(v.Size), Delivered: v.DeliveredIn > 0, DeliveredRound: v.DeliveredIn,
	}
	if !parents {
		return out
	}
	for _, p := range v.Parents {
		if p.Round+1 == v.Round && p.Variant == 0 {
			out.Parents = append(out.Parents, uint32(p.Author))
		} else {
			out.OtherParents = append(out.OtherParents, dagRef(p))
		}
	}
	return out
}

func dagRef(r dagview.Ref) *lifefinv1.DagRef {
	return &lifefinv1.DagRef{Author: uint32(r.Author), Round: r.Round, Variant: uint32(r.Variant)}
}

func indexes(validators []int) []uint32 {
	return convert(validators, func(v int) uint32 { return uint32(v) })
}
