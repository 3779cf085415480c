package decisionlog

import (
	"context"

	"overrule/policies/engine"
)

// Entry is one of the server's own decisions, on its way into the log.
type Entry struct {
	ID         string
	Revision   int
	RevisionID string
	Graph      *engine.Graph // whose masks apply
	Size       int           // about how much memory it holds
	Decision   *engine.Decision
}

func (e *Entry) system() string { return e.Decision.System.ID }

// record masks the entry and puts it in r, whose memory it reuses. If ctx has ended, it runs no Rego.
func (e *Entry) record(ctx context.Context, r *Record) {
	isInHaste := ctx.Err() != nil
	defer func() {
		// No request is there to take a panic as its error, so the entry is recorded with no Rego run.
		if !isInHaste && recover() != nil {
			e.record(inHaste, r)
		}
	}()
	d := e.Decision
	effects := d.Effects(ctx)
	*r = Record{
		ID: e.ID, System: e.system(), Revision: e.Revision, RevisionID: e.RevisionID, Time: d.At, Reason: d.Reason,
		Stacks: stackVerdicts(r.Stacks[:0], d), Waivers: effects.Waivers, Rules: effects.Rules, Input: r.Input[:0],
		// The log is shown to the readers of the system, who may not read its stacks.
		Response: d.AppendResponse(r.Response[:0], func(owner string) bool { return owner == d.System.ID }),
	}
	masking := &event{record: r, graph: e.Graph, system: d.System, input: d.Request, isInHaste: isInHaste}
	r.IsDropped = !masking.finish(ctx)
}

func stackVerdicts(into []StackVerdict, d *engine.Decision) []StackVerdict {
	for i := 1; i < len(d.Layers); i++ {
		into = append(into, StackVerdict{d.Layers[i].ID, d.Layers[i].Verdict, d.Layers[i].MonitoredVerdict})
	}
	return into
}
