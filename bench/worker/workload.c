#include "workload.h"

const struct workload *find_workload(const char *name) {
  const struct workload *lists[] = {synthetic_workloads, crowded_workloads,    trace_workloads,
                                    cache_workloads,     many_cache_workloads, NULL};
  for (const struct workload **list = lists; *list; list++)
    for (const struct workload *found = *list; found->name; found++)
      if (!__builtin_strcmp(found->name, name)) return found;
  die("no workload is called '%s'", name);
}
