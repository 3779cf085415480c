package workspace

import (
	"context"
	"time"

	"overrule/policies"
)

// Who made an owner, and who last changed it, are read from history. So each is nil once that revision has been pruned.

// CreatedAt is when it was made.
func (o *owner) CreatedAt(ctx context.Context) (*time.Time, error) {
	header, err := o.header(ctx, o.policy.Created)
	return optional(header.Time), err
}

// CreatedBy is who made it.
func (o *owner) CreatedBy(ctx context.Context) (*string, error) {
	header, err := o.header(ctx, o.policy.Created)
	return optional(header.Author), err
}

// UpdatedAt is when it last changed.
func (o *owner) UpdatedAt(ctx context.Context) (*time.Time, error) {
	header, err := o.header(ctx, o.policy.Revision)
	return optional(header.Time), err
}

// UpdatedBy is who last changed it.
func (o *owner) UpdatedBy(ctx context.Context) (*string, error) {
	header, err := o.header(ctx, o.policy.Revision)
	return optional(header.Author), err
}

// header is empty for a caller who may not read the owner's history, and for a draft's own revision.
func (o *owner) header(ctx context.Context, number int) (policies.Revision, error) {
	w, snapshot := o.view.workspace, o.view.snapshot
	if !o.ViewerCanRead() || (snapshot.isDraft && number == snapshot.revision) {
		return policies.Revision{}, nil
	}
	key := point{revision: number, era: snapshot.era}
	if header, isKnown := w.headers.Get(key); isKnown {
		return header, nil
	}
	found, err := w.store.Revisions(ctx, []int{number}, false)
	if err != nil && policies.CodeOf(err) != policies.NotFound {
		return policies.Revision{}, err
	}
	var header policies.Revision
	if err == nil {
		header = policies.Revision{Author: found[0].Author, Time: found[0].Time}
	}
	w.headers.Add(key, header)
	return header, nil
}
