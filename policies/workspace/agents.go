package workspace

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/bundle"
	"overrule/policies/decisionlog"
	"overrule/policies/engine"
)

// What agents report is kept as marks beside the decision log.
const (
	agentMarks  = "agent/"  // system/agent → its last AgentStatus
	bundleMarks = "bundle/" // system/bundle id → the latest revision that it was served at
)

func (v *View) agentSystem(id string) (*engine.System, error) {
	if err := v.mayRunAgent(id); err != nil {
		return nil, err
	}
	if system := v.snapshot.graph.Systems.Get(id); system != nil {
		return system, nil
	}
	return nil, v.notFound(policies.System, id)
}

// CheckAgent returns why the caller cannot be an agent of a system, or nil.
func (v *View) CheckAgent(system string) error {
	_, err := v.agentSystem(system)
	return err
}

func (v *View) bundle(ctx context.Context, system *engine.System) (*bundle.Bundle, error) {
	built, err := v.workspace.bundles.Build(ctx, v.snapshot.graph, system)
	if log := v.workspace.Log; err == nil && log != nil {
		log.Mark(decisionlog.Mark{Key: bundleMarks + system.ID + "/" + built.ID, Time: v.now, Value: []byte(strconv.Itoa(v.snapshot.revision))})
	}
	return built, err
}

// Bundle returns a system's bundle for stock OPA. While that is the one that
// the caller has, it waits for another until wait ends.
func (v *View) Bundle(ctx, wait context.Context, id, has string) (*bundle.Bundle, error) {
	for {
		system, err := v.agentSystem(id)
		if err != nil {
			return nil, err
		}
		built, err := v.bundle(ctx, system)
		if err != nil || built.ID != has {
			return built, err
		}
		v, err = v.awaitChange(wait)
		if err != nil && wait.Err() != nil {
			return built, nil //nolint:nilerr // the wait is over, and the bundle still current
		}
		if err != nil {
			return nil, err
		}
	}
}

// Bundle describes a system's current bundle.
type Bundle struct {
	ID      string
	Problem *string
}

// Bundle describes the bundle that the system's agents should be running.
func (s *System) Bundle(ctx context.Context) (*Bundle, error) {
	if err := s.view.mayRead(s.ID()); err != nil {
		return nil, err
	}
	built, err := s.view.workspace.bundles.Build(ctx, s.view.snapshot.graph, s.compiled)
	if err != nil {
		return nil, err
	}
	info := &Bundle{ID: built.ID, Problem: optional(built.Problem)}
	if info.Problem != nil && !s.view.readsAll() {
		info.Problem = new("OPA cannot compile the system and its stacks together; a viewer of the workspace is shown why.")
	}
	return info, nil
}

// BundleSigner returns the key that a system's bundles are signed with, or nil.
func (v *View) BundleSigner(system string) (*bundle.Signer, error) {
	if !v.reads(system) {
		if err := v.mayRunAgent(system); err != nil {
			return nil, err
		}
	}
	if !v.snapshot.graph.Systems.Has(system) {
		return nil, v.notFound(policies.System, system)
	}
	return v.workspace.Signer, nil
}

// AgentStatus is what an OPA last said of itself.
type AgentStatus struct {
	ID       string  `json:"id"`
	Version  string  `json:"version"`
	BundleID *string `json:"bundle,omitempty"`
	Error    *string `json:"error,omitempty"` // why it could not load its last bundle
}

// ReportStatus records which bundle an agent runs, and why it failed to load one. Either may be "".
func (v *View) ReportStatus(system, agent, version, bundleID, failure string) error {
	if err := v.CheckAgent(system); err != nil {
		return err
	}
	status := AgentStatus{agent, version, optional(bundleID), optional(failure)}
	encoded := policies.Encode(status)
	if err := policies.CheckName("the agent's id", status.ID); err != nil {
		return err
	}
	if err := policies.CheckProse("the agent's status", string(encoded)); err != nil {
		return err
	}
	if log := v.workspace.Log; log != nil {
		log.Mark(decisionlog.Mark{Key: agentMarks + system + "/" + status.ID, Time: v.now, Value: encoded})
	}
	return nil
}

// AgentDecision is one entry of an OPA's decision log.
type AgentDecision struct {
	ID, Agent, BundleID string
	Time                time.Time
	Input, Result       ast.Value
	Masked              []string
}

// ReportDecisions adds an agent's decisions to the log: all of them, or none so that it will try again.
func (v *View) ReportDecisions(ctx context.Context, id string, decisions []AgentDecision) error {
	system, err := v.agentSystem(id)
	log := v.workspace.Log
	if err != nil || log == nil {
		return err
	}
	current, err := v.bundle(ctx, system)
	if err != nil {
		return err
	}
	var served once[map[string]int]
	entries := make([]decisionlog.Entry, len(decisions))
	for i, d := range decisions {
		upload := &decisionlog.Upload{System: system, Agent: d.Agent, Time: d.Time, Input: d.Input, Result: d.Result, Masked: d.Masked, Current: d.BundleID == current.ID}
		if upload.Time.IsZero() || upload.Time.After(v.now) {
			upload.Time = v.now // a block from the future would never age out
		}
		entries[i] = decisionlog.Entry{ID: d.ID, Revision: v.snapshot.revision, Graph: v.snapshot.graph, Upload: upload}
		// An entry that is refused would be sent again for ever, so only its input is left out.
		entries[i].Size, err = v.workspace.Limits.CheckInput(d.Input)
		if err != nil {
			upload.Input = nil
			upload.Masked = []string{"/input"}
		}
		if !upload.Current {
			revisions, err := served.get(func() (map[string]int, error) { return v.bundleRevisions(ctx, id+"/") })
			if err != nil {
				return err
			}
			entries[i].Revision = revisions[d.BundleID]
		}
	}
	if !log.Offer(entries...) {
		return policies.Errorf(policies.Overloaded, "the decision log is busy; try again shortly")
	}
	return nil
}

func (v *View) bundleRevisions(ctx context.Context, prefix string) (map[string]int, error) {
	marks, err := v.workspace.Log.Marks(ctx, bundleMarks+prefix)
	revisions := map[string]int{}
	for _, mark := range marks {
		revisions[mark.Key], _ = strconv.Atoi(string(mark.Value)) // 0 is unknown
	}
	return revisions, err
}

// Agent is a stock OPA that has reported its status.
type Agent struct {
	AgentStatus
	System     *System
	LastSeenAt time.Time

	servedAt int
}

// UpToDate reports whether it runs the system's current bundle.
func (a *Agent) UpToDate(ctx context.Context) (bool, error) {
	current, err := a.System.Bundle(ctx)
	return err == nil && a.BundleID != nil && *a.BundleID == current.ID, err
}

// Revision is the latest revision whose policy it is known to run, or nil.
func (a *Agent) Revision(ctx context.Context) (*int, error) {
	upToDate, err := a.UpToDate(ctx)
	if upToDate {
		return &a.System.view.snapshot.revision, nil
	}
	return optional(a.servedAt), err
}

func (v *View) agentsBySystem(ctx context.Context) (map[string][]*Agent, error) {
	return v.agents.get(func() (map[string][]*Agent, error) {
		agents := map[string][]*Agent{}
		if v.workspace.Log == nil {
			return agents, nil
		}
		revisions, err := v.bundleRevisions(ctx, "")
		if err != nil {
			return nil, err
		}
		marks, err := v.workspace.Log.Marks(ctx, agentMarks)
		for _, mark := range marks {
			id, _, _ := strings.Cut(mark.Key, "/")
			status, damaged := policies.Decode[AgentStatus](mark.Value)
			if system := v.system(id); system != nil && v.reads(id) && damaged == nil {
				agent := &Agent{AgentStatus: status, System: system, LastSeenAt: mark.Time.UTC()}
				if status.BundleID != nil {
					agent.servedAt = revisions[id+"/"+*status.BundleID]
				}
				agents[id] = append(agents[id], agent)
			}
		}
		return agents, err
	})
}

// Agents lists the agents of all the systems that the caller reads.
func (v *View) Agents(ctx context.Context, paging Paging) (*Page[*Agent], error) {
	if err := v.mayBrowse(); err != nil {
		return nil, err
	}
	return v.listAgents(ctx, v.snapshot.graph.IDs(), paging)
}

// Agents lists the system's agents, by id.
func (s *System) Agents(ctx context.Context, paging Paging) (*Page[*Agent], error) {
	if err := s.view.mayRead(s.ID()); err != nil {
		return nil, err
	}
	return s.view.listAgents(ctx, []string{s.ID()}, paging)
}

func (v *View) listAgents(ctx context.Context, systems []string, paging Paging) (*Page[*Agent], error) {
	bySystem, err := v.agentsBySystem(ctx)
	if err != nil {
		return nil, err
	}
	var order []string
	found := map[string]*Agent{}
	for _, id := range systems {
		for _, agent := range bySystem[id] {
			key := id + "\x00" + agent.ID
			order = append(order, key)
			found[key] = agent
		}
	}
	return paginate(v, keysOf(order), paging, func(key string) *Agent { return found[key] })
}
