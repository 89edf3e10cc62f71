# In the order of their imports. Each has a .pxd.
solver_modules = [
  'lapack', 'summary', 'solve', 'threads', 'arrays', 'models', 'custom', 'state', 'rank', 'point',
  'separation', 'steps', 'barrier', 'irls', 'start', 'theta', 'estimates', 'driver',
]
binding_modules = ['callbacks', 'handles', 'api', 'batch']
# The C interface, and the DMC routines on top of it.
binding_modules += ['stream', 'arguments', 'prediction', 'embedded', 'dmc_records', 'dmc_model', 'dmc']
# These have no .pxd, as no other module calls them.
entry_modules = ['remote', 'scan', 'small', 'table', 'dmc_calls']

staged += fs.copyfile('__init__.py')
foreach name : ['records', 'simd', 'watch'] + solver_modules + binding_modules
  staged += fs.copyfile(core / name + '.pxd')
endforeach
kernel_parts = [
  'candidates', 'direct', 'families', 'links', 'products', 'rows', 'rowstats', 'sparse', 'stirling', 'survey',
  'tasks',
]
foreach name : kernel_parts
  staged += fs.copyfile(core / 'kernel' / name + '.pxi')
endforeach

headers = include_directories('../../_core', '../include')
numpy_headers = run_command(py, '-c', 'import numpy; print(numpy.get_include())', check: true).stdout().strip()
cython_args = ['-X', 'language_level=3,cdivision=True,cpow=True,auto_pickle=False']
# Neither changes a result: they only let loops with a square root or a choice be vectorized.
math_args = cc.get_supported_arguments('-fno-math-errno', '-fno-trapping-math')
common = declare_dependency(
  sources: staged,
  include_directories: headers,
  compile_args: ['-I' + numpy_headers, '-DNPY_NO_DEPRECATED_API=NPY_1_22_API_VERSION'] + math_args,
  dependencies: [cc.find_library('m', required: false), dependency('threads')],
)

kernels = {'baseline': []}
dispatch = 'int main(void) { __builtin_cpu_init(); return __builtin_cpu_supports("avx512bw"); }'
avx2 = ['-mavx2', '-mfma']
avx512 = avx2 + ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mavx512bw', '-mprefer-vector-width=512']
x86_kernels = host_machine.cpu_family() == 'x86_64' and cc.links(dispatch, args: avx512, name: 'dispatch')
if x86_kernels
  kernels += {'avx2': avx2, 'avx512': avx512}
endif

precise = {}
foreach name, flags : kernels
  precise += {
    name: static_library(
      'precise_' + name,
      core / 'simd' / 'precise.c',
      c_args: flags + ['-ffp-contract=off'],
      gnu_symbol_visibility: 'hidden',
      pic: true,
    ),
  }
  py.extension_module(
    'kernel_' + name,
    fs.copyfile(core / 'kernel' / 'kernel.pyx', 'kernel_' + name + '.pyx'),
    c_args: flags + ['-ffp-contract=fast'],
    cython_args: cython_args,
    dependencies: common,
    link_with: precise[name],
    subdir: 'glmcore/_core',
    install: true,
  )
endforeach

foreach name : solver_modules + binding_modules + entry_modules
  py.extension_module(
    name,
    fs.copyfile(core / name + '.pyx'),
    c_args: '-DGLMCORE_X86_KERNELS=@0@'.format(x86_kernels.to_int()),
    cython_args: cython_args,
    dependencies: common,
    link_with: precise['baseline'],
    subdir: 'glmcore/_core',
    install: true,
  )
endforeach
