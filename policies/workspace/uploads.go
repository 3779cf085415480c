package workspace

import (
	"context"
	"time"

	"github.com/google/uuid"

	"overrule/policies"
	"overrule/policies/bundle"
	"overrule/policies/decisionlog"
	"overrule/policies/engine"
)

// AgentDecision is one entry of an OPA's decision log.
type AgentDecision struct {
	decisionlog.Upload
	BundleID string
}

// An upload that took too long would be sent again for ever. So after the first of these,
// no more of its requests are decided again, and after the second no mask rule is run.
const (
	timeToDecideAgain = 5 * time.Second
	timeToMask        = 8 * time.Second
)

// ReportDecisions adds an agent's decisions to the log, and returns once they are on
// disk. It adds all of them or none, and none that the log has already.
func (v *View) ReportDecisions(ctx context.Context, id string, decisions []AgentDecision) error {
	system, err := v.agentSystem(id)
	log := v.workspace.Log
	if err != nil || log == nil || len(decisions) == 0 {
		return err
	}
	var records []*decisionlog.Record
	err = v.workspace.uploading.pass(ctx, id, func() (err error) {
		records, err = v.recordsOf(ctx, system, decisions)
		return err
	})
	if err != nil {
		return err
	}
	return log.Receive(ctx, records)
}

func (v *View) recordsOf(ctx context.Context, system *engine.System, decisions []AgentDecision) (records []*decisionlog.Record, err error) {
	served := map[string]point{}
	for _, d := range decisions {
		if _, isKnown := served[d.BundleID]; !isKnown {
			served[d.BundleID], err = v.servedAt(ctx, system, d.BundleID)
		}
		if err != nil {
			return nil, err
		}
	}
	deciding, stopDeciding := context.WithTimeout(ctx, timeToDecideAgain)
	defer stopDeciding()
	masking, stopMasking := context.WithTimeout(ctx, timeToMask)
	defer stopMasking()
	for _, d := range decisions {
		v.tidyUpload(&d.Upload)
		at := served[d.BundleID]
		known := decisionlog.UploadFacts{Revision: at.revision, RevisionID: at.id, Graph: v.snapshot.graph, System: system}
		known.Redecided, known.Effects = v.decideAgain(deciding, system.ID, &d, at)
		records = append(records, d.Record(masking, known))
	}
	return records, context.Cause(ctx)
}

// tidyUpload mends what would be grounds to refuse a request. An upload that is refused is sent again for ever.
func (v *View) tidyUpload(upload *decisionlog.Upload) {
	if upload.ID == "" {
		upload.ID = uuid.NewString()
	}
	if upload.Time.Unix() <= 0 || upload.Time.After(v.now) {
		upload.Time = v.now // a block from the future would never age out
	}
	if _, err := v.workspace.Limits.CheckInput(upload.Input); err != nil {
		upload.Input = nil
		upload.Masked = append(upload.Masked, "/input")
	}
}

// servedAt returns the latest revision that is known to have had a bundle. It is zero if there is none.
func (v *View) servedAt(ctx context.Context, system *engine.System, bundleID string) (point, error) {
	current, err := v.bundle(ctx, system, bundle.VariantOf(bundleID))
	if err != nil || current.ID == bundleID {
		return v.snapshot.point, err
	}
	served, err := v.bundleRevisions(ctx, system.ID+"/"+bundleID)
	at := served[""]
	if err == nil && at.revision > v.workspace.Revision() {
		err = v.workspace.Sync(ctx) // another replica served it
	}
	if err != nil {
		return point{}, err
	}
	isLost, err := v.workspace.isLost(ctx, at.revision, at.id)
	if isLost {
		return point{}, nil
	}
	if policies.CodeOf(err) == policies.NotFound {
		return at, nil // it has only been pruned
	}
	return at, err
}

// decideAgain finds what an upload does not tell: waivers, which rules fired, the verdicts of rules that
// its bundle leaves out, and any part of the result that was masked or not asked for.
// The decision is nil if that is not needed, or cannot be done faithfully.
func (v *View) decideAgain(ctx context.Context, id string, d *AgentDecision, at point) (_ *engine.Decision, effects engine.Effects) {
	lacksVerdicts := !d.IsWhole() || bundle.VariantOf(d.BundleID) == bundle.EnforcedOnly
	isCurrent := at == v.snapshot.point
	mayHaveWaivers := isCurrent && v.snapshot.graph.Excepted.Has(id)
	if d.Failed || at.revision == 0 || ctx.Err() != nil || (!lacksVerdicts && !mayHaveWaivers && !d.HasStackResults()) {
		return nil, effects
	}
	then, err := v.snapshotAt(ctx, at.revision)
	if err != nil {
		return nil, effects
	}
	system := then.graph.Systems.Get(id)
	if system == nil || then.graph.Reads(system, d.MaskedInput()) {
		return nil, effects
	}
	again := then.graph.Decide(ctx, system, d.Input, d.Time)
	effects = again.Effects(ctx)
	if ctx.Err() != nil || (!lacksVerdicts && again.Reason == policies.ErrorInRule) {
		return nil, engine.Effects{}
	}
	return again, effects
}
