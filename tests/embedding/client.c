/* A client that hands the header's functions to ctypes, and fits on threads that Python knows nothing of. */
#include <Python.h>

#include <glmcore.h>
#include <pthread.h>

#define EXPORT(name) void (*const client_##name)(void) = (void (*)(void))glmcore_##name

EXPORT(message);
EXPORT(default_options);
EXPORT(workspace_size);
EXPORT(fit);
EXPORT(fit_source);
EXPORT(predict);
EXPORT(dmc_extr_reg);
EXPORT(dmc_predict_reg);
#if GLMCORE_API_VERSION >= 2
EXPORT(batch_workspace_size);
EXPORT(fit_batch);

long client_batch_allocations(long (*count)(void), const glmcore_options *options, const glmcore_batch *batch,
                              glmcore_batch_result *result, void *workspace, size_t size) {
    long before = count();
    glmcore_fit_batch(options, batch, result, workspace, size);
    return count() - before;
}
#endif

/* As NAG's manual declares it. */
void (*const client_dmc_binomial_reg)(long rec1, long nvar, long nrec, long dblk, double data[],
                                      void (*dfun)(long, long, double[], char *, int *), char *comm,
                                      long chunksize, long nxvar, long xvar[], long yvar, double ycut,
                                      long bdvar, long iwts, long ioff, char link, double *dev, long *df,
                                      double b[], double se[], double cov[], double model[], double scale,
                                      double tol, double eps, long maxit, int *info) = glmcore_dmc_binomial_reg;

int client_import(void) { return import_glmcore(); }

typedef struct {
    const glmcore_options *options;
    const glmcore_data *data;
    glmcore_result *result;
    void *workspace;
    size_t size;
} Job;

static void *run_job(void *argument) {
    Job *job = argument;
    for (int round = 0; round < 50; round++)
        glmcore_fit(job->options, job->data, job->result, job->workspace, job->size);
    return NULL;
}

/* Called with the GIL held, so it would never return if a fit waited for that. */
int client_fit_on_two_threads(const glmcore_options *options, const glmcore_data *data, glmcore_result *first,
                              glmcore_result *second, char *workspaces, size_t size) {
    Job jobs[2] = {{options, data, first, workspaces, size}, {options, data, second, workspaces + size, size}};
    pthread_t threads[2];
    for (int i = 0; i < 2; i++)
        if (pthread_create(&threads[i], NULL, run_job, &jobs[i]))
            return -1;
    return pthread_join(threads[0], NULL) | pthread_join(threads[1], NULL);
}

/* How far a running count of allocations rises during a fit. */
long client_allocations(long (*count)(void), const glmcore_options *options, const glmcore_data *data,
                        glmcore_result *result, void *workspace, size_t size) {
    long before = count();
    glmcore_fit(options, data, result, workspace, size);
    return count() - before;
}
