package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"strings"
	"time"
)

// Serve answers requests until ctx ends, and then lets those under way finish
// for at most grace. With a nil tlsConfig it speaks plain HTTP.
func (s *Server) Serve(ctx context.Context, listener net.Listener, tlsConfig *tls.Config, grace time.Duration) error {
	server := &http.Server{
		Handler: s, TLSConfig: tlsConfig, ErrorLog: log.New(connectionLog{s}, "", 0), MaxHeaderBytes: 64 << 10,
		ReadHeaderTimeout: min(s.timeout, 10*time.Second), ReadTimeout: s.timeout, WriteTimeout: 2 * s.timeout, IdleTimeout: 2 * time.Minute,
	}
	ended := make(chan error, 1)
	go func() {
		if tlsConfig != nil {
			ended <- server.ServeTLS(listener, "", "")
		} else {
			ended <- server.Serve(listener)
		}
	}()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
	}
	s.log.Info("shutting down")
	draining, cancel := context.WithTimeout(context.WithoutCancel(ctx), grace)
	defer cancel()
	if server.Shutdown(draining) != nil {
		return errors.Join(fmt.Errorf("requests were still under way after %s, and were cut off", grace), server.Close())
	}
	return nil
}

// connectionLog takes net/http's own messages, such as on a failed TLS handshake.
type connectionLog struct{ server *Server }

func (l connectionLog) Write(line []byte) (int, error) {
	if l.server.logBudget.Allow() {
		l.server.log.Warn("a connection failed", "error", strings.TrimSpace(string(line)))
	}
	return len(line), nil
}

// Prune deletes audit records older than retention, now and from time to time, until ctx ends.
func (s *Server) Prune(ctx context.Context, retention time.Duration) {
	for {
		deleted, err := s.store.Prune(ctx, time.Now().Add(-retention))
		if deleted > 0 {
			s.log.Info("deleted old audit records", "count", deleted)
		}
		if err != nil && ctx.Err() == nil {
			s.log.Error("old audit records could not be deleted", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(min(max(retention, time.Second), time.Hour)):
		}
	}
}
