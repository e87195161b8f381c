package jetstream

import (
	"context"
	"fmt"

	"github.com/cdmigw/cdmigw/adapters"
)

func (d *driver) Inspect(ctx context.Context, ref adapters.Ref) ([]string, error) {
	if ref.Queue == "" {
		return d.inspectServer(ctx)
	}
	s, err := d.sessionFor(ref.Queue)
	if err != nil {
		return nil, err
	}
	info, err := s.streamInfo(ctx, ref.Queue)
	if err != nil {
		return nil, err
	}
	return streamWarnings(info.Config, s.server, ref), nil
}

func (d *driver) inspectServer(ctx context.Context) ([]string, error) {
	s, err := d.link.session()
	if err != nil {
		return nil, err
	}
	if err := s.call(ctx, "INFO", nil, &response{}); err != nil {
		return nil, err
	}
	var warnings []string
	switch {
	case s.borrowed:
		// The embedded server syncs every write.
	case s.server.hasSyncSetting():
		warnings = append(warnings, "Unless its configuration has sync_interval: always, which a client cannot see, the server acknowledges messages before it syncs them, and a power failure can lose the last two minutes.")
	default:
		warnings = append(warnings, "The server acknowledges messages before it syncs them, so a power failure can lose the last minute; upgrade to 2.10 or later and set sync_interval: always.")
	}
	switch replicas := d.link.options.Replicas; {
	case s.server.clustered && replicas <= 1:
		warnings = append(warnings, "New streams get a single replica although the server is in a cluster; set replicas to 3 to outlast the loss of a server.")
	case !s.server.clustered && replicas > 1:
		warnings = append(warnings, fmt.Sprintf("New streams ask for %d replicas, but the server is not in a cluster and will refuse them.", replicas))
	}
	return warnings, nil
}

func streamWarnings(config streamConfig, server serverFacts, ref adapters.Ref) []string {
	var warnings []string
	warnIf := func(applies bool, text string) {
		if applies {
			warnings = append(warnings, "Stream "+config.Name+" "+text+".")
		}
	}
	dropsOld := config.Discard == "old"
	warnIf(config.Storage == "memory", "is kept in memory, so a restart of its servers loses its messages")
	warnIf(config.PersistMode == "async", "acknowledges messages before it writes them, so a crash can lose some")
	warnIf(config.MaxAge > 0, fmt.Sprintf("drops messages older than %v (max_age), read or not", config.MaxAge))
	warnIf(dropsOld && config.MaxMessages > 0, fmt.Sprintf("discards its oldest messages, read or not, beyond %d messages (max_msgs)", config.MaxMessages))
	warnIf(dropsOld && config.MaxBytes > 0, fmt.Sprintf("discards its oldest messages, read or not, beyond %d bytes (max_bytes)", config.MaxBytes))
	warnIf(config.MaxPerSubject > 0 && !config.DiscardPerSubject,
		fmt.Sprintf("keeps only the newest %d messages of each subject (max_msgs_per_subject)", config.MaxPerSubject))
	warnIf(server.clustered && config.Replicas <= 1, "has a single replica in a cluster, so it is lost with its server")
	warnIf(len(config.Subjects) == 0 || config.NoAck || config.Sealed, "takes no confirmed messages of its own, so the queue can only be read")
	warnIf(ref.Foreign && config.Retention == "limits", "has limits retention, so a deleted value stays in it for its other consumers")
	warnIf(ref.Foreign && config.Retention == "interest",
		"has interest retention, so it keeps every message until the gateway's consumer has acknowledged it; delete the consumer "+consumerName+" when you stop exposing the stream")
	return warnings
}
