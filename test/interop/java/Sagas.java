package interop;

import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.Paths;
import java.util.HashMap;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.seata.core.context.RootContext;
import org.apache.seata.rm.datasource.DataSourceProxy;
import org.apache.seata.rm.tcc.api.BusinessActionContext;
import org.apache.seata.saga.engine.config.DbStateMachineConfig;
import org.apache.seata.saga.engine.impl.ProcessCtrlStateMachineEngine;
import org.apache.seata.saga.rm.StateMachineEngineHolder;
import org.apache.seata.saga.rm.api.CompensationBusinessAction;
import org.apache.seata.saga.rm.api.SagaTransactional;
import org.apache.seata.spring.annotation.GlobalTransactionScanner;
import org.apache.seata.spring.annotation.GlobalTransactional;
import org.springframework.context.annotation.AnnotationConfigApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.jdbc.core.JdbcTemplate;
import org.springframework.jdbc.datasource.DriverManagerDataSource;

/** Both kinds of Saga: the annotation, and a state machine that keeps its log at -Durl and may update -Dremote. */
public class Sagas {
  @SagaTransactional
  public interface Shipping {
    @CompensationBusinessAction(name = "ship", compensationMethod = "recall")
    boolean ship(BusinessActionContext context);

    boolean recall(BusinessActionContext context);
  }

  public static class Carrier implements Shipping {
    public boolean ship(BusinessActionContext context) {
      return true;
    }

    public boolean recall(BusinessActionContext context) {
      Shell.announce(context.getXid(), "recall");
      return true;
    }
  }

  public static class Business {
    @GlobalTransactional
    public void run(Shipping shipping, String[] xid, boolean fail) {
      xid[0] = RootContext.getXID();
      shipping.ship(null);
      if (fail) throw new IllegalStateException("planned");
    }
  }

  public static class Steps {
    private final Set<String> failedOnce = ConcurrentHashMap.newKeySet();

    public boolean run(String key, String step, Boolean fail) {
      Shell.announce(key, step);
      if (key.equals("doomed") && step.equals("revoke")) throw new IllegalStateException("planned");
      if (key.startsWith("remote") && step.equals("debit")) debitRemotely(RootContext.getXID());
      if (fail && failedOnce.add(key)) throw new IllegalStateException("planned");
      return true;
    }
  }

  static JdbcTemplate remoteDatabase;

  /** As a service that a step calls: it gets the xid but not the branch type, so its update becomes an AT branch. */
  static void debitRemotely(String xid) {
    CompletableFuture.runAsync(() -> {
      RootContext.bind(xid);
      remoteDatabase.update("update account set balance = balance - 1 where id = 0");
    }, task -> new Thread(task).start()).join();
  }

  static DriverManagerDataSource database(String url) {
    return new DriverManagerDataSource(url, System.getProperty("db.user"), System.getProperty("db.password"));
  }

  static String task(String step, String fail, String rest) {
    return "'" + step + "':{'Type':'ServiceTask','ServiceName':'steps','ServiceMethod':'run',"
        + "'Input':['$.[key]','" + step + "'," + fail + "]" + rest + "}";
  }

  /** No state catches a failure, so it is the coordinator that must ask for a retry or for compensation. */
  static final String MACHINE = ("{'Name':'order','Version':'1','StartState':'debit','States':{"
      + task("debit", "false", ",'CompensateState':'refund','Next':'credit'") + ","
      + task("credit", "'$.[fail]'", ",'CompensateState':'revoke','Next':'end'") + ","
      + task("refund", "false", "") + "," + task("revoke", "false", "") + ",'end':{'Type':'Succeed'}}}").replace('\'', '"');

  @Bean
  public static GlobalTransactionScanner scanner() {
    return new GlobalTransactionScanner("sagas", "test_group");
  }

  @Bean
  public Steps steps() {
    return new Steps();
  }

  public static void main(String[] args) throws Exception {
    AnnotationConfigApplicationContext spring =
        new AnnotationConfigApplicationContext(Sagas.class, Carrier.class, Business.class);
    DbStateMachineConfig config = new DbStateMachineConfig();
    config.setDataSource(database(System.getProperty("url")));
    remoteDatabase = new JdbcTemplate(new DataSourceProxy(database(System.getProperty("remote"))));
    config.setApplicationId("sagas");
    config.setTxServiceGroup("test_group");
    config.setApplicationContext(spring);
    Path definition = Files.write(Paths.get("order.json"), MACHINE.getBytes(StandardCharsets.UTF_8));
    config.setResources(new String[] {definition.toUri().toString()});
    config.afterPropertiesSet();
    ProcessCtrlStateMachineEngine engine = new ProcessCtrlStateMachineEngine();
    engine.setStateMachineConfig(config);
    StateMachineEngineHolder.setStateMachineEngine(engine);

    Shell.serve((command, words) -> {
      boolean fail = Boolean.parseBoolean(words[1]);
      if (command.equals("machine")) {
        config.setSagaBranchRegisterEnable(!words[0].equals("remote-unregistered"));
        Map<String, Object> input = new HashMap<>();
        input.put("key", words[0]);
        input.put("fail", fail);
        return engine.start("order", null, input).getId();
      }
      String[] xid = new String[1];
      try {
        spring.getBean(Business.class).run(spring.getBean(Shipping.class), xid, fail);
      } catch (IllegalStateException planned) {
        // The test looks at what the coordinator did about it.
      }
      return xid[0];
    });
  }
}
