package resolvers

import (
	"context"

	"overrule/graph"
	"overrule/graph/pages"
)

func (query) Sources(ctx context.Context, first *int, after *string, last *int, before *string) (*pages.SourceConnection, error) {
	return View(ctx).Sources(ctx, paging(first, after, last, before))
}

func (mutation) SyncSource(ctx context.Context, name string, force bool) (*graph.SourcePayload, error) {
	source, result, err := View(ctx).SyncSource(ctx, name, force)
	if err != nil {
		return nil, err
	}
	return &graph.SourcePayload{Source: source, Revision: result.Revision, UserErrors: result.Errors}, nil
}
